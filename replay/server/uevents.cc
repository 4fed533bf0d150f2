#include "replay/server/uevents.h"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "replay/server/protocol.h"

namespace v4l2tape {
namespace {

// MurmurHash2 with seed 0. libudev's socket filters compare these hashes.
uint32_t UdevHash(std::string_view text) {
  constexpr uint32_t kFactor = 0x5bd1e995;
  auto hash = static_cast<uint32_t>(text.size());
  for (; text.size() >= 4; text.remove_prefix(4)) {
    uint32_t word = 0;
    std::memcpy(&word, text.data(), sizeof word);
    word *= kFactor;
    hash = hash * kFactor ^ (word ^ word >> 24) * kFactor;
  }
  for (size_t i = 0; i < text.size(); ++i) hash ^= uint32_t{static_cast<uint8_t>(text[i])} << 8 * i;
  if (!text.empty()) hash *= kFactor;
  hash = (hash ^ hash >> 13) * kFactor;
  return hash ^ hash >> 15;
}

// One device, as its files describe it.
class SysfsDevice {
 public:
  SysfsDevice(const FileMap& files, const std::string& folder)
      : path_(absl::StripPrefix(folder, "/sys")),
        subsystem_(SubsystemOf(files, folder)),
        udev_entry_(UdevEntryOf(files, folder)),
        variables_(absl::StrSplit(ContentOf(files, folder + "/uevent"), '\n', absl::SkipEmpty())),
        udev_lines_(absl::StrSplit(ContentOf(files, udev_entry_), '\n', absl::SkipEmpty())) {}

  const std::string& udev_entry() const { return udev_entry_; }
  bool has_subsystem() const { return !subsystem_.empty(); }
  bool has_driver() const { return !After("DRIVER=", variables_).empty(); }

  // udev makes an entry for every device that has a node. Without one, it has not got that far.
  bool is_known_to_udev() const {
    return !udev_lines_.empty() || After("MAJOR=", variables_).empty();
  }

  std::string KernelMessage(const std::string& action, uint64_t sequence) const {
    return absl::StrCat(action, "@", path_) + '\0' + Joined(Variables(action, sequence));
  }

  std::string UdevMessage(const std::string& action, uint64_t sequence) const {
    std::vector<std::string> all = Variables(action, sequence);
    for (std::string& variable : all) {
      if (variable.starts_with("DEVNAME=")) variable.insert(strlen("DEVNAME="), "/dev/");
    }
    for (const std::string& time : After("I:", udev_lines_))
      all.push_back("USEC_INITIALIZED=" + time);
    for (const std::string& property : After("E:", udev_lines_)) all.push_back(property);
    if (const auto links = After("S:", udev_lines_); !links.empty())
      all.push_back("DEVLINKS=/dev/" + absl::StrJoin(links, " /dev/"));
    for (const auto& [start, name] : {std::pair("G:", "TAGS"), std::pair("Q:", "CURRENT_TAGS")}) {
      if (const auto tags = After(start, udev_lines_); !tags.empty())
        all.push_back(absl::StrCat(name, "=:", absl::StrJoin(tags, ":"), ":"));
    }
    const std::string properties = Joined(all);
    return UdevHeader(properties.size()) + properties;
  }

 private:
  // The rest of each line that has this start.
  static std::vector<std::string> After(std::string_view start,
                                        const std::vector<std::string>& lines) {
    std::vector<std::string> rests;
    for (const std::string& line : lines) {
      if (line.starts_with(start)) rests.push_back(line.substr(start.size()));
    }
    return rests;
  }

  static std::string Joined(const std::vector<std::string>& variables) {
    return absl::StrJoin(variables, std::string(1, '\0')) + '\0';
  }

  std::vector<std::string> Variables(const std::string& action, uint64_t sequence) const {
    std::vector<std::string> all = {"ACTION=" + action, "DEVPATH=" + path_,
                                    "SUBSYSTEM=" + subsystem_};
    for (const std::string& variable : variables_) {
      if (action == "bind" || !variable.starts_with("DRIVER=")) all.push_back(variable);
    }
    all.push_back(absl::StrCat("SEQNUM=", sequence));
    return all;
  }

  std::string UdevHeader(uint32_t properties_size) const {
    constexpr uint32_t kMagic = 0xfeedcafe;
    constexpr uint32_t kSize = 40;
    uint64_t tag_filter = 0;  // A Bloom filter with four bits for each tag.
    for (const std::string& tag : After("G:", udev_lines_)) {
      for (int i = 0; i < 4; ++i) tag_filter |= uint64_t{1} << (UdevHash(tag) >> 6 * i & 63);
    }
    const std::vector<std::string> type = After("DEVTYPE=", variables_);
    const std::array<uint32_t, 8> words = {htonl(kMagic),
                                           kSize,
                                           kSize,  // The offset of the properties.
                                           properties_size,
                                           htonl(UdevHash(subsystem_)),
                                           type.empty() ? 0 : htonl(UdevHash(type[0])),
                                           htonl(tag_filter >> 32),
                                           htonl(static_cast<uint32_t>(tag_filter))};
    static_assert(sizeof wire::kUdevPrefix + sizeof words == kSize);
    return std::string(wire::kUdevPrefix, sizeof wire::kUdevPrefix)
        .append(reinterpret_cast<const char*>(words.data()), sizeof words);
  }

  std::string path_;
  std::string subsystem_;
  std::string udev_entry_;
  std::vector<std::string> variables_;
  std::vector<std::string> udev_lines_;
};

// The folders of the devices that have their `uevent` among `paths`, each before its children.
std::set<std::string> DeviceFolders(const std::vector<std::string>& paths) {
  std::set<std::string> folders;
  for (absl::string_view path : paths) {
    if (absl::StartsWith(path, "/sys/devices/") && absl::ConsumeSuffix(&path, "/uevent"))
      folders.emplace(path);
  }
  return folders;
}

}  // namespace

std::vector<std::string> Uevents::OfAdding(const FileMap& files,
                                           const std::vector<std::string>& added) {
  const std::set<std::string> fresh(added.begin(), added.end());
  std::vector<std::string> messages;
  std::vector<SysfsDevice> bound;
  const auto announce = [&](const SysfsDevice& device, const char* action, bool by_kernel) {
    ++sequence_;
    if (by_kernel) messages.push_back(device.KernelMessage(action, sequence_));
    if (device.is_known_to_udev()) messages.push_back(device.UdevMessage(action, sequence_));
  };
  for (const std::string& folder : DeviceFolders(PathsWithin(files, "/sys/devices"))) {
    const SysfsDevice device(files, folder);
    // In a recording, udev's entry comes some time after the kernel's files.
    const bool is_new = fresh.contains(folder + "/uevent");
    if (!device.has_subsystem() || (!is_new && !fresh.contains(device.udev_entry()))) continue;
    announce(device, "add", is_new);
    if (is_new && device.has_driver()) bound.insert(bound.begin(), device);
  }
  for (const SysfsDevice& device : bound) announce(device, "bind", true);
  return messages;
}

std::vector<std::string> Uevents::OfRemoving(const FileMap& files,
                                             const std::vector<std::string>& removed) {
  const std::set<std::string> folders = DeviceFolders(removed);
  std::vector<std::string> messages;
  for (auto folder = folders.rbegin(); folder != folders.rend(); ++folder) {
    const SysfsDevice device(files, *folder);
    if (!device.has_subsystem()) continue;
    for (const std::string action : {"unbind", "remove"}) {
      if (action == "unbind" && !device.has_driver()) continue;
      messages.push_back(device.KernelMessage(action, ++sequence_));
      if (device.is_known_to_udev()) messages.push_back(device.UdevMessage(action, sequence_));
    }
  }
  return messages;
}

}  // namespace v4l2tape
