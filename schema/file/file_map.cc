#include "schema/file/file_map.h"

#include <filesystem>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "base/file.h"

namespace v4l2tape {

std::vector<std::string> PathsWithin(const FileMap& files, const std::string& path) {
  std::vector<std::string> paths;
  if (files.contains(path)) paths.push_back(path);
  const std::string start = path + "/";
  for (auto file = files.lower_bound(start); file != files.end() && file->first.starts_with(start);
       ++file)
    paths.push_back(file->first);
  return paths;
}

const std::string& ContentOf(const FileMap& files, const std::string& path) {
  const auto found = files.find(path);
  return (found != files.end() ? found->second : pb::File::default_instance()).content();
}

std::string SubsystemOf(const FileMap& files, const std::string& folder) {
  const auto link = files.find(folder + "/subsystem");
  return link != files.end() ? BaseName(link->second.target()) : "";
}

std::string UdevEntryOf(const FileMap& files, const std::string& folder) {
  const absl::string_view number = absl::StripAsciiWhitespace(ContentOf(files, folder + "/dev"));
  if (!number.empty()) return absl::StrCat("/run/udev/data/c", number);
  return absl::StrCat("/run/udev/data/+", SubsystemOf(files, folder), ":", BaseName(folder));
}

std::vector<std::string> PathsThatGoWith(const FileMap& files,
                                         const std::vector<std::string>& removed) {
  namespace fs = std::filesystem;
  std::set<std::string> going(removed.begin(), removed.end());
  for (const std::string& top : removed) {
    for (const std::string& path : PathsWithin(files, top)) {
      going.insert(path);
      if (path.ends_with("/uevent")) going.insert(UdevEntryOf(files, fs::path(path).parent_path()));
    }
  }
  for (const auto& [path, file] : files) {
    if (!file.target().empty() &&
        going.contains((fs::path(path).parent_path() / file.target()).lexically_normal()))
      going.insert(path);
  }
  return {going.begin(), going.end()};
}

}  // namespace v4l2tape
