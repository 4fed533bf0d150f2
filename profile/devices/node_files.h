// Makes up the entries in /dev and /sys of nodes and devices that no trace has them for.

#ifndef V4L2_TAPE_PROFILE_DEVICES_NODE_FILES_H_
#define V4L2_TAPE_PROFILE_DEVICES_NODE_FILES_H_

#include <string>
#include <vector>

#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

pb::File NodeFile(const std::string& path, DeviceNumber number);

// Adds a device's folder, its uevent file, and the links between it and its subsystem, which is a
// folder such as /sys/bus/usb. `driver` may be empty. The folders of the subsystem and the driver
// go to `shared`, which may be `files` itself.
void AddSysfsDevice(const std::string& folder, const std::string& subsystem,
                    const std::string& driver, const std::string& uevent, FileSet& files,
                    FileSet& shared);

// Adds the `dev` file of a device, and the link in /sys/dev/char. Returns the lines for its uevent.
std::string AddDeviceNumber(const std::string& folder, DeviceNumber number, const std::string& name,
                            FileSet& files);

// Gives a folder in sysfs to each node that has none. If no node has one, the device is made up
// too: a USB device if its bus_info names a port, or else a platform device.
void CompleteSysfs(Peripheral& peripheral, FileSet& shared);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_NODE_FILES_H_
