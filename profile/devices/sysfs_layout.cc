#include "profile/devices/sysfs_layout.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "base/file.h"

namespace v4l2tape {

std::string DeviceNumberText(DeviceNumber number) {
  return absl::StrCat(number.first, ":", number.second);
}

std::string UdevEntryPath(DeviceNumber number) {
  return "/run/udev/data/c" + DeviceNumberText(number);
}

DeviceNumber UsbDeviceNumber(uint32_t bus, uint32_t address) {
  constexpr uint32_t kAddressesOfBus = 128;
  return {kUsbMajor, (bus - 1) * kAddressesOfBus + address - 1};
}

std::string StemOfNodeName(const std::string& name) {
  const std::string stem = name.substr(0, name.find_last_not_of("0123456789") + 1);
  for (const char* known :
       {"video", "media", "v4l-subdev", "vbi", "radio", "swradio", "v4l-touch"}) {
    if (stem == known && stem != name && name.size() <= stem.size() + 6) return known;
  }
  return "";
}

std::string StemOfNode(const FileSet& files, const NodeDescription& node) {
  for (const std::string& path : {FolderOfNode(files, node), node.path}) {
    if (std::string stem = StemOfNodeName(BaseName(path)); !stem.empty()) return stem;
  }
  return node.media ? "media" : "video";
}

std::string FolderOfNode(const FileSet& files, const NodeDescription& node) {
  const std::string folder = files.Destination("/sys/dev/char/" + DeviceNumberText(node.number));
  return folder.starts_with("/sys/devices/") && !StemOfNodeName(BaseName(folder)).empty() ? folder
                                                                                          : "";
}

std::string ParentDeviceOf(const std::string& node_folder) {
  std::string device = ParentOf(node_folder);
  if (device.ends_with("/video4linux")) device = ParentOf(device);
  // Folders such as /sys/devices/virtual and /sys/devices/platform hold unrelated devices.
  return ParentOf(device).starts_with("/sys/devices/") ? device : "";
}

std::string UsbDeviceOf(std::string folder) {
  for (; !folder.empty(); folder = ParentOf(folder)) {
    const std::string name = BaseName(folder);
    const size_t dash = name.find('-');
    const bool is_port = dash != std::string::npos && absl::ascii_isdigit(name.back()) &&
                         name.find_first_not_of("0123456789") == dash &&
                         name.find_first_not_of("0123456789.", dash + 1) == std::string::npos;
    // An I2C device can have such a name too, but it is not below the root hub of that number.
    if (is_port && folder.find("/usb" + name.substr(0, dash) + "/") != std::string::npos) break;
  }
  return folder;
}

std::string UsbPortsOf(const std::string& usb_device) {
  return usb_device.substr(usb_device.rfind('-') + 1);
}

std::set<std::string> TopFolders(const FileSet& files) {
  std::set<std::string> tops;
  for (const pb::File* file : files.Below("/sys/devices")) {
    std::string above = ParentOf(file->path());
    while (!above.empty() && !tops.contains(above)) above = ParentOf(above);
    if (above.empty()) tops.insert(file->path());
  }
  return tops;
}

}  // namespace v4l2tape
