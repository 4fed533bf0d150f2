// Gives a peripheral an identity and a place in sysfs that no other has.

#ifndef V4L2_TAPE_PROFILE_DEVICES_RELOCATION_H_
#define V4L2_TAPE_PROFILE_DEVICES_RELOCATION_H_

#include <set>
#include <string>

#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

// What the peripherals that already have their places use.
struct IdentitiesInUse {
  FileSet files;  // The shared ones too.
  std::set<std::string> bus_infos;
  std::set<std::string> serials;  // As SerialKey gives them.
};

// A peripheral's model and serial number, which together must be unique.
std::string SerialKey(const Peripheral& peripheral);

// Changes whatever is taken: the port and address of a USB device, the name of another device in
// sysfs, the bus_info and, unless `keeps_serial`, the serial number. Links and udev's entries
// follow.
void Relocate(const IdentitiesInUse& taken, bool keeps_serial, Peripheral& peripheral);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_RELOCATION_H_
