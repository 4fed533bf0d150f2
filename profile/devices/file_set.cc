#include "profile/devices/file_set.h"

#include <algorithm>
#include <filesystem>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "base/file.h"

namespace v4l2tape {

FileSet::FileSet(const std::vector<pb::File>& files) {
  for (const pb::File& file : files) Add(file);
}

void FileSet::Add(const pb::File& file) {
  if (!Has(file.path())) entries_.emplace(file.path(), Entry{added_++, file});
}

void FileSet::AddFolder(const std::string& path) {
  pb::File file;
  file.set_path(path);
  Add(file);
}

void FileSet::AddRegular(const std::string& path, const std::string& content) {
  pb::File file;
  file.set_path(path);
  file.set_kind(pb::File::REGULAR);
  file.set_content(content);
  Add(file);
}

void FileSet::AddLink(const std::string& path, const std::string& destination) {
  pb::File file;
  file.set_path(path);
  file.set_kind(pb::File::LINK);
  file.set_target(RelativeTarget(path, destination));
  Add(file);
}

void FileSet::SetContent(const std::string& path, const std::string& content) {
  AddRegular(path, content);
  entries_.at(path).file.set_content(content);
}

const pb::File* FileSet::Find(const std::string& path) const {
  const auto found = entries_.find(path);
  return found == entries_.end() ? nullptr : &found->second.file;
}

std::string FileSet::Text(const std::string& path) const {
  const pb::File* file = Find(path);
  return file == nullptr ? "" : std::string(absl::StripAsciiWhitespace(file->content()));
}

std::string FileSet::Destination(const std::string& path) const {
  const pb::File* file = Find(path);
  return file != nullptr && file->kind() == pb::File::LINK ? DestinationOf(*file) : "";
}

std::vector<const pb::File*> FileSet::Below(const std::string& folder) const {
  const std::string start = folder + "/";
  std::vector<const pb::File*> files;
  for (auto it = entries_.lower_bound(start); it != entries_.end() && it->first.starts_with(start);
       ++it)
    files.push_back(&it->second.file);
  return files;
}

std::map<std::string, std::string> FileSet::OwnersAmong(const std::set<std::string>& places) const {
  std::map<std::string, std::string> owners;
  for (const auto& [path, entry] : entries_) {
    const pb::File& file = entry.file;
    std::string place = path;
    if (file.kind() == pb::File::NODE && !file.target().empty()) place = file.target();
    if (file.kind() == pb::File::LINK && !path.starts_with("/sys/devices/"))
      place = DestinationOf(file);
    while (!place.empty() && !places.contains(place)) place = ParentOf(place);
    if (place.empty()) continue;
    owners[path] = place;
    std::string udev_name;
    if (file.kind() == pb::File::NODE) {
      udev_name = absl::StrCat("c", file.device_major(), ":", file.device_minor());
    } else if (path.ends_with("/dev")) {
      udev_name = "c" + Text(path);
    } else if (path.ends_with("/subsystem")) {
      udev_name = absl::StrCat("+", BaseName(file.target()), ":", BaseName(ParentOf(path)));
    }
    if (Has("/run/udev/data/" + udev_name)) owners["/run/udev/data/" + udev_name] = place;
  }
  return owners;
}

std::vector<pb::File> FileSet::All() const {
  std::vector<const Entry*> in_order;
  in_order.reserve(entries_.size());
  for (const auto& [path, entry] : entries_) in_order.push_back(&entry);
  std::sort(in_order.begin(), in_order.end(),
            [](const Entry* a, const Entry* b) { return a->order < b->order; });
  std::vector<pb::File> files;
  files.reserve(in_order.size());
  for (const Entry* entry : in_order) files.push_back(entry->file);
  return files;
}

std::string ParentOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}

std::string RelativeTarget(const std::string& path, const std::string& destination) {
  // sysfs names the destination even if it is above the link: "../../../vivid.0", not "../..".
  const std::string way =
      std::filesystem::path(ParentOf(destination) + "/.").lexically_relative(ParentOf(path));
  const std::string folder = way.ends_with("/.") ? ParentOf(way) : way;
  return folder == "." ? BaseName(destination) : folder + "/" + BaseName(destination);
}

std::string DestinationOf(const pb::File& link) {
  return (std::filesystem::path(ParentOf(link.path())) / link.target()).lexically_normal();
}

std::vector<pb::File> Renamed(std::vector<pb::File> files,
                              const std::map<std::string, std::string>& names) {
  const auto renamed = [&](const std::string& path) {
    std::vector<std::string> parts = absl::StrSplit(path, '/');
    for (std::string& part : parts) {
      // udev calls a device without a number +SUBSYSTEM:NAME.
      const size_t start = part.starts_with('+') ? part.find(':') + 1 : 0;
      if (const auto name = names.find(part.substr(start)); name != names.end())
        part = part.substr(0, start) + name->second;
    }
    return absl::StrJoin(parts, "/");
  };
  // What these point to stays where it is, and may have the same name as the device.
  const std::set<std::string> outward = {"driver", "subsystem", "of_node", "firmware_node"};
  for (pb::File& file : files) {
    if (!outward.contains(BaseName(file.path()))) file.set_target(renamed(file.target()));
    file.set_path(renamed(file.path()));
  }
  return files;
}

std::optional<std::string> PropertyIn(const std::string& text, const std::string& key) {
  for (const absl::string_view view : absl::StrSplit(text, '\n')) {
    const std::string line(view);
    if (line.starts_with(key + "=")) return line.substr(key.size() + 1);
  }
  return std::nullopt;
}

std::string WithProperties(const std::string& text,
                           const std::map<std::string, std::string>& values) {
  std::vector<std::string> lines = absl::StrSplit(text, '\n');
  for (std::string& line : lines) {
    const auto value = values.find(line.substr(0, line.find('=')));
    if (value != values.end()) line = value->first + "=" + value->second;
  }
  return absl::StrJoin(lines, "\n");
}

}  // namespace v4l2tape
