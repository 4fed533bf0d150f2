#include "profile/node_files.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "base/file.h"

namespace v4l2tape {

std::vector<pb::File> InventNodeFiles(const std::string& path, uint32_t minor,
                                      const std::string& name) {
  constexpr uint32_t kMajor = 81;
  std::vector<pb::File> files;
  const auto add = [&](const std::string& where, pb::File::Kind kind,
                       const std::string& text = "") {
    pb::File& file = files.emplace_back();
    file.set_path(where);
    file.set_kind(kind);
    kind == pb::File::LINK ? file.set_target(text) : file.set_content(text);
  };
  add(path, pb::File::NODE);
  files.back().set_device_major(kMajor);
  files.back().set_device_minor(minor);
  const std::string node = BaseName(path);
  const std::string number = absl::StrCat(kMajor, ":", minor);
  const std::string parent = absl::StrCat("/devices/platform/v4l2-tape.", minor);
  const std::string own = absl::StrCat(parent, "/video4linux/", node);
  add("/sys" + parent + "/uevent", pb::File::REGULAR);
  add("/sys" + own + "/uevent", pb::File::REGULAR,
      absl::StrCat("MAJOR=", kMajor, "\nMINOR=", minor, "\nDEVNAME=", node, "\n"));
  add("/sys" + own + "/dev", pb::File::REGULAR, number + "\n");
  add("/sys" + own + "/name", pb::File::REGULAR, name + "\n");
  add("/sys" + own + "/index", pb::File::REGULAR, "0\n");
  add("/sys" + own + "/device", pb::File::LINK, "../../../" + BaseName(parent));
  add("/sys" + own + "/subsystem", pb::File::LINK, "../../../../../class/video4linux");
  add("/sys/class/video4linux/" + node, pb::File::LINK, "../.." + own);
  add("/sys/dev/char/" + number, pb::File::LINK, "../.." + own);
  add("/run/udev/data/c" + number, pb::File::REGULAR,
      absl::StrCat("I:1\nE:ID_V4L_VERSION=2\nE:ID_V4L_PRODUCT=", name,
                   "\nE:ID_V4L_CAPABILITIES=:capture:\nV:1\n"));
  return files;
}

std::vector<pb::File> FilesOfNodes(const std::vector<pb::File>& files,
                                   const std::set<std::string>& kept) {
  std::set<std::string> dropped;
  for (const pb::File& file : files) {
    if (file.kind() != pb::File::NODE || !file.target().empty() || kept.contains(file.path()))
      continue;
    dropped.insert(
        {BaseName(file.path()), absl::StrCat("c", file.device_major(), ":", file.device_minor())});
  }
  std::vector<pb::File> result = files;
  std::erase_if(result, [&](const pb::File& file) {
    const std::vector<std::string> parts = absl::StrSplit(file.path() + "/" + file.target(), '/');
    return std::any_of(parts.begin(), parts.end(),
                       [&](const std::string& part) { return dropped.contains(part); });
  });
  return result;
}

}  // namespace v4l2tape
