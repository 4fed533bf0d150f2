// Makes up the part of sysfs that leads to a USB camera: its controller, its hubs, the device and
// its two interfaces.

#ifndef V4L2_TAPE_PROFILE_DEVICES_USB_FILES_H_
#define V4L2_TAPE_PROFILE_DEVICES_USB_FILES_H_

#include <cstdint>
#include <optional>
#include <string>

#include "profile/devices/file_set.h"

namespace v4l2tape {

// Every made-up camera has the ids that pid.codes sets aside for tests.
inline constexpr uint16_t kInventedUsbVendor = 0x1209;
inline constexpr uint16_t kInventedUsbProduct = 0x0001;
inline constexpr uint16_t kInventedUsbRevision = 0x0100;

struct UsbCamera {
  std::string bus_info;  // usb-CONTROLLER-PORTS, such as usb-0000:00:14.0-1.2.
  std::string driver;
  std::string product;
  std::string serial = "0001";
};

// Adds the camera to `files`, and what is above it to `shared`. Returns the folder of its control
// interface, which is the parent of its nodes; or nullopt if the bus_info names no USB port.
std::optional<std::string> AddUsbCamera(const UsbCamera& camera, FileSet& files, FileSet& shared);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_USB_FILES_H_
