#include "profile/devices/file_set.h"

#include <filesystem>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "base/file.h"

namespace v4l2tape {

FileSet::FileSet(const std::vector<pb::File>& files) {
  for (const pb::File& file : files) Add(file);
}

void FileSet::Add(const pb::File& file) {
  if (files_.try_emplace(file.path(), file).second) positions_[file.path()] = added_++;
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
  files_.at(path).set_content(content);
}

void FileSet::Unplug(const std::vector<std::string>& places) {
  for (const std::string& path : PathsThatGoWith(files_, places)) Remove(path);
}

const pb::File* FileSet::Find(const std::string& path) const {
  const auto found = files_.find(path);
  return found == files_.end() ? nullptr : &found->second;
}

std::string FileSet::Text(const std::string& path) const {
  return std::string(absl::StripAsciiWhitespace(ContentOf(files_, path)));
}

std::string FileSet::Destination(const std::string& path) const {
  const pb::File* file = Find(path);
  return file != nullptr && file->kind() == pb::File::LINK ? DestinationOf(*file) : "";
}

std::vector<const pb::File*> FileSet::Below(const std::string& folder) const {
  std::vector<const pb::File*> files;
  for (const std::string& path : PathsWithin(files_, folder)) {
    if (path != folder) files.push_back(Find(path));
  }
  return files;
}

std::map<std::string, std::string> FileSet::OwnersAmong(const std::set<std::string>& places) const {
  std::map<std::string, std::string> owners;
  for (const auto& [path, file] : files_) {
    std::string place = path;
    if (file.kind() == pb::File::NODE && !file.target().empty()) place = file.target();
    if (file.kind() == pb::File::LINK && !path.starts_with("/sys/devices/"))
      place = DestinationOf(file);
    while (!place.empty() && !places.contains(place)) place = ParentOf(place);
    if (place.empty()) continue;
    owners[path] = place;
    if (!path.ends_with("/uevent")) continue;
    if (const std::string entry = UdevEntryOf(files_, ParentOf(path)); Has(entry))
      owners[entry] = place;
  }
  return owners;
}

std::vector<pb::File> FileSet::All() const {
  std::map<size_t, const pb::File*> in_order;
  for (const auto& [path, file] : files_) in_order[positions_.at(path)] = &file;
  std::vector<pb::File> files;
  files.reserve(in_order.size());
  for (const auto& [position, file] : in_order) files.push_back(*file);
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
