// Where the kernel and udev put the files of a node, and how the kernel names nodes and USB
// devices.
//
//   /sys/devices/CONTROLLER/usb1/1-2                                 the USB device
//   /sys/devices/CONTROLLER/usb1/1-2/1-2:1.0                         the parent device of its nodes
//   /sys/devices/CONTROLLER/usb1/1-2/1-2:1.0/video4linux/video0      the folder of a node
//   /sys/devices/CONTROLLER/usb1/1-2/1-2:1.0/media0                  the folder of a media node

#ifndef V4L2_TAPE_PROFILE_DEVICES_SYSFS_LAYOUT_H_
#define V4L2_TAPE_PROFILE_DEVICES_SYSFS_LAYOUT_H_

#include <set>
#include <string>

#include "profile/devices/file_set.h"
#include "profile/node_description.h"

namespace v4l2tape {

inline constexpr uint32_t kVideoMajor = 81;
inline constexpr uint32_t kMediaMajor = 245;  // The kernel chooses one at boot. This one is usual.
inline constexpr uint32_t kUsbMajor = 189;

// As in a `dev` file: "81:0".
std::string DeviceNumberText(DeviceNumber number);

std::string UdevEntryPath(DeviceNumber number);

// The number of a USB device's node in /dev/bus/usb. Buses and addresses count from 1.
DeviceNumber UsbDeviceNumber(uint32_t bus, uint32_t address);

// The name without its number, such as "video" or "v4l-subdev". It is "" if the kernel gives no
// V4L2 or media node such a name.
std::string StemOfNodeName(const std::string& name);

// The stem of the kernel's name for the node, which the node's path need not show.
std::string StemOfNode(const FileSet& files, const NodeDescription& node);

// The node's folder under /sys/devices, or "" if `files` has none.
std::string FolderOfNode(const FileSet& files, const NodeDescription& node);

// The device that a node's folder belongs to, or "" for a virtual node.
std::string ParentDeviceOf(const std::string& node_folder);

// The nearest USB device that `folder` is or lies in, or "".
std::string UsbDeviceOf(std::string folder);

// The ports that lead to a USB device: "1.2" for the folder 3-1.2.
std::string UsbPortsOf(const std::string& usb_device);

// The entries under /sys/devices that lie in no other of `files`.
std::set<std::string> TopFolders(const FileSet& files);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_SYSFS_LAYOUT_H_
