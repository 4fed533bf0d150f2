#include "tracer/snapshot.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "base/file.h"
#include "intercept/wire.h"
#include "schema/file/validate.h"

namespace v4l2tape {
namespace {

namespace fs = std::filesystem;

// The sysfs attributes that are always copied. Reading an attribute can wake or disturb a device,
// so any other is copied only if the program opens it.
constexpr const char* kAttributes[] = {
    "uevent",          "dev",       "name",      "index",     "model",
    "modalias",        "idVendor",  "idProduct", "bcdDevice", "manufacturer",
    "product",         "busnum",    "devnum",    "speed",     "bInterfaceNumber",
    "interface",       "removable", "vendor",    "device",    "subsystem_vendor",
    "subsystem_device"};
// More for a USB device or interface. The kernel answers these from its memory.
constexpr const char* kUsbAttributes[] = {"serial",
                                          "version",
                                          "devpath",
                                          "descriptors",
                                          "configuration",
                                          "bConfigurationValue",
                                          "bNumInterfaces",
                                          "bNumConfigurations",
                                          "bDeviceClass",
                                          "bDeviceSubClass",
                                          "bDeviceProtocol",
                                          "bMaxPower",
                                          "bInterfaceClass",
                                          "bInterfaceSubClass",
                                          "bInterfaceProtocol"};
constexpr const char* kLinks[] = {"subsystem", "device", "driver", "of_node", "firmware_node"};
constexpr size_t kLargestAttribute = 64 << 10;

// The canonical path, or "" if it cannot be resolved.
std::string Resolved(const fs::path& path) {
  std::error_code error;
  return fs::canonical(path, error);
}

// Resolves the symbolic links in every component of `path` but the last.
std::string InResolvedFolder(const fs::path& path) {
  return fs::path(Resolved(path.parent_path())) / path.filename();
}

// The device number of the character device at `path`, or 0 if it is not one.
dev_t NumberOf(const std::string& path) {
  struct stat status;
  return stat(path.c_str(), &status) == 0 && S_ISCHR(status.st_mode) ? status.st_rdev : 0;
}

// 0 if there is no such file.
ino_t InodeOf(const std::string& path) {
  struct stat status;
  return stat(path.c_str(), &status) == 0 ? status.st_ino : 0;
}

std::string NumberText(dev_t number) { return absl::StrCat(major(number), ":", minor(number)); }

pb::File FileAt(const std::string& path, pb::File::Kind kind, dev_t number = 0) {
  pb::File file;
  file.set_path(path);
  file.set_kind(kind);
  file.set_device_major(major(number));
  file.set_device_minor(minor(number));
  return file;
}

}  // namespace

pb::Hotplug& Snapshot::Change() {
  if (!change_) change_.emplace().set_id(++changes_);
  return *change_;
}

bool Snapshot::Keep(pb::File file, const std::string& owner) {
  if (!ValidateFile(file).ok() || kept_.contains(file.path())) return false;
  if (const auto found = kept_.find(owner); found != kept_.end()) {
    file.set_hotplug(found->second.hotplug());
  } else if (!is_at_start_) {
    file.set_hotplug(Change().id());
    if (file.kind() == pb::File::NODE) Change().add_added(file.path());
  }
  // Record the position in readdir order, because programs open nodes in the order that they list
  // them.
  const std::string folder = fs::path(file.path()).parent_path();
  std::vector<std::string>& names = listings_[folder];
  if (names.empty()) names = ListFolder(folder);
  file.set_position(std::find(names.begin(), names.end(), BaseName(file.path())) - names.begin());
  keep_(file);
  kept_[file.path()] = file;
  return true;
}

void Snapshot::AddFolder(const std::string& path) { Keep(FileAt(path, pb::File::DIRECTORY)); }

void Snapshot::AddRegular(const std::string& path, const std::string& owner) {
  std::error_code error;
  if (kept_.contains(path) || !fs::is_regular_file(fs::symlink_status(path, error))) return;
  const absl::StatusOr<std::string> content = ReadFile(path, kLargestAttribute);
  // udev writes a device's entry once more when it has finished with the device.
  if (!content.ok() || absl::StrContains(*content, "E:ID_PROCESSING=1\n")) return;
  pb::File file = FileAt(path, pb::File::REGULAR);
  file.set_content(*content);
  Keep(file, owner);
}

void Snapshot::AddLink(const std::string& path) {
  pb::File file = FileAt(path, pb::File::LINK);
  file.set_target(ReadLink(path));
  std::error_code error;
  if (Keep(file) && fs::is_directory(path, error)) AddFolder(Resolved(path));
}

void Snapshot::AddDevice(const std::string& folder) {
  if (!folder.starts_with("/sys/devices/") || !visited_.insert(folder).second) return;
  devices_.try_emplace(folder, InodeOf(folder));
  AddFolder(folder);
  for (const char* name : kAttributes) AddRegular(absl::StrCat(folder, "/", name));
  for (const char* name : kLinks) AddLink(absl::StrCat(folder, "/", name));
  // libcamera names a camera by the ACPI path of its controller.
  if (const std::string node = Resolved(folder + "/firmware_node"); !node.empty())
    AddRegular(node + "/path");
  const std::string subsystem = Resolved(folder + "/subsystem");
  if (subsystem == "/sys/bus/usb") {
    for (const char* name : kUsbAttributes) AddRegular(absl::StrCat(folder, "/", name));
  }
  if (!subsystem.empty()) {
    const std::string name = BaseName(folder);
    AddLink(absl::StrCat(subsystem, subsystem.starts_with("/sys/bus/") ? "/devices/" : "/", name));
    AddRegular(absl::StrCat("/run/udev/data/+", BaseName(subsystem), ":", name));
    const std::string number = ReadFile(folder + "/dev", 32).value_or("");
    AddRegular(absl::StrCat("/run/udev/data/c", absl::StripAsciiWhitespace(number)));
  }
  AddDevice(fs::path(folder).parent_path());
}

bool Snapshot::Has(dev_t number) const {
  const auto node = kept_.find(KnownNode(number));
  return node != kept_.end() &&
         makedev(node->second.device_major(), node->second.device_minor()) == number;
}

void Snapshot::AddAlias(const std::string& path, dev_t number) {
  pb::File file = FileAt(path, pb::File::NODE, number);
  file.set_target(KnownNode(number));
  Keep(file, file.target());
}

void Snapshot::AddNode(const std::string& path, dev_t number) {
  if (Has(number)) {
    AddAlias(path, number);
  } else {
    nodes_[number] = path;
    Keep(FileAt(path, pb::File::NODE, number));
  }
  const std::string link = "/sys/dev/char/" + NumberText(number);
  AddLink(link);
  AddDevice(Resolved(link));
}

void Snapshot::AddLinksToNodes(const std::string& folder) {
  for (const std::string& name : ListFolder(folder)) {
    const std::string path = absl::StrCat(folder, "/", name);
    const std::string target = fs::path(folder) / ReadLink(path);
    const std::string node = KnownNode(NumberOf(path));
    if (kept_.contains(node) && fs::path(target).lexically_normal() == node) AddLink(path);
  }
}

void Snapshot::AddNodes() {
  listings_.clear();
  visited_.clear();
  std::vector<std::string> names = ListFolder("/dev");
  // The first name added for a node becomes its main path, so put the kernel's own names (video0)
  // before aliases (camera).
  std::stable_partition(names.begin(), names.end(), [](const std::string& name) {
    return BaseName(ReadLink("/sys/dev/char/" + NumberText(NumberOf("/dev/" + name)))) == name;
  });
  for (const std::string& name : names) {
    const std::string path = "/dev/" + name;
    const dev_t number = NumberOf(path);
    const bool media = name.starts_with("media") && absl::ascii_isdigit(name.back());
    if (number != 0 && (major(number) == wire::kV4l2Major || media) && ReadLink(path).empty()) {
      AddNode(path, number);
    }
  }
  for (const char* folder : {"/dev", "/dev/v4l/by-id", "/dev/v4l/by-path", "/dev/media/by-path"}) {
    AddLinksToNodes(folder);
  }
  is_at_start_ = false;
}

void Snapshot::RemoveGone(const std::set<std::string>& deleted) {
  std::vector<std::string> gone;
  for (const auto& [number, path] : nodes_) {
    if (deleted.contains(path)) emulated_.erase(path);
    if (Has(number) && !emulated_.contains(path) &&
        (deleted.contains(path) || NumberOf(path) != number))
      gone.push_back(path);
  }
  for (const auto& [folder, inode] : devices_) {
    const auto contains_it = [&, &folder = folder](const std::string& top) {
      return folder.starts_with(top + "/");
    };
    if (InodeOf(folder) != inode && std::none_of(gone.begin(), gone.end(), contains_it))
      gone.push_back(folder);
  }
  if (gone.empty()) return;
  for (const std::string& path : PathsThatGoWith(kept_, gone)) {
    kept_.erase(path);
    devices_.erase(path);
  }
  Change().mutable_removed()->Add(gone.begin(), gone.end());
}

std::string Snapshot::KnownNode(dev_t number) const {
  const auto found = nodes_.find(number);
  return found == nodes_.end() ? "" : found->second;
}

std::string Snapshot::NodeFor(dev_t number, const std::string& opened) {
  // A file may stay open on a node that has gone.
  if (opened.empty() && nodes_.contains(number)) return KnownNode(number);
  if (!Has(number)) AddNodes();
  // A node that /dev does not list is taken to have been there from the start.
  is_at_start_ = !nodes_.contains(number);
  if (opened.starts_with('/') && !kept_.contains(opened) && NumberOf(opened) == number) {
    AddNode(Resolved(opened), number);
    const std::string name = InResolvedFolder(opened);
    if (!name.starts_with("/proc/")) AddNode(name, number);
  }
  // Another LD_PRELOAD library, such as libcamerify's, can emulate a node that is not in /dev.
  if (!nodes_.contains(number)) {
    const std::string path = opened.starts_with('/') ? opened : "/dev/char/" + NumberText(number);
    emulated_.insert(path);
    AddNode(path, number);
  }
  is_at_start_ = false;
  // The node came and went again before it could be seen. The next RemoveGone removes it.
  if (!Has(number)) AddNode(KnownNode(number), number);
  return KnownNode(number);
}

void Snapshot::AddAttribute(const std::string& path) {
  const fs::path file = Resolved(path);
  const fs::path folder = file.parent_path();
  // A folder of a device that is not a device itself is a group of attributes, such as `power`.
  std::error_code error;
  const bool in_group = kept_.contains(folder.parent_path()) &&
                        folder.string().starts_with("/sys/devices/") &&
                        !fs::exists(folder / "uevent", error);
  if (kept_.contains(folder) || in_group)
    AddRegular(file, kept_.contains(folder) ? folder : folder.parent_path());
}

}  // namespace v4l2tape
