#include "live/drive/node_map.h"

#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "absl/strings/str_join.h"
#include "base/file.h"
#include "base/status.h"
#include "tracer/snapshot.h"

namespace v4l2tape {
namespace {

// Returns the node's name without its number: "video", "v4l-subdev" and so on.
std::string NodeKind(const std::string& path) {
  const std::string name = BaseName(path);
  return name.substr(0, name.find_last_not_of("0123456789") + 1);
}

std::string NameInSys(const std::vector<pb::File>& files, const std::string& node) {
  const std::string folder = "/" + BaseName(node) + "/";
  for (const pb::File& file : files) {
    if (file.path().ends_with(folder + "name") || file.path().ends_with(folder + "model"))
      return file.content();
  }
  return "";
}

}  // namespace

absl::StatusOr<NodeMap> NodeMap::Create(const std::vector<std::string>& words) {
  if (words.empty()) return absl::InvalidArgumentError("name a node with --device");
  NodeMap map;
  Snapshot snapshot([&](const pb::File& file) { map.files_.push_back(file); });
  snapshot.AddNodes();
  RETURN_IF_ERROR(map.Add(words, [&](const std::string& device) -> absl::StatusOr<std::string> {
    struct stat status {};
    if (stat(device.c_str(), &status) != 0)
      return absl::UnavailableError(ErrnoError("--device ", device).message());
    std::string real = S_ISCHR(status.st_mode) ? snapshot.KnownNode(status.st_rdev) : "";
    if (real.empty()) return absl::InvalidArgumentError(device + " is not a V4L2 or media node");
    return real;
  }));
  return map;
}

absl::StatusOr<NodeMap> NodeMap::Create(const std::vector<std::string>& words,
                                        std::vector<pb::File> files) {
  NodeMap map;
  map.files_ = std::move(files);
  std::vector<std::string> nodes;
  for (const pb::File& file : map.files_) {
    if (file.kind() == pb::File::NODE) nodes.push_back(file.path());
  }
  if (nodes.empty()) return absl::NotFoundError("the guest has no V4L2 or media node");
  RETURN_IF_ERROR(map.Add(
      words.empty() ? nodes : words, [&](const std::string& device) -> absl::StatusOr<std::string> {
        if (std::count(nodes.begin(), nodes.end(), device) != 0) return device;
        return absl::NotFoundError(
            absl::StrCat("the guest has no ", device, ". It has ", absl::StrJoin(nodes, ", ")));
      }));
  return map;
}

absl::Status NodeMap::Add(
    const std::vector<std::string>& words,
    const std::function<absl::StatusOr<std::string>(const std::string&)>& resolve) {
  for (const std::string& word : words) {
    const size_t equals = word.find('=');
    std::string recorded = equals == std::string::npos ? "" : word.substr(0, equals);
    if (!recorded.empty() && !recorded.starts_with('/')) recorded.insert(0, "/dev/");
    ASSIGN_OR_RETURN(const std::string real, resolve(word.substr(equals + 1)));
    if (!recorded.empty() && std::any_of(entries_.begin(), entries_.end(),
                                         [&](const Entry& e) { return e.recorded == recorded; })) {
      return absl::InvalidArgumentError("--device maps " + recorded + " twice");
    }
    entries_.push_back({recorded, real});
  }
  return absl::OkStatus();
}

std::map<std::string, std::string> NodeMap::Pair(const std::vector<pb::File>& recorded_files,
                                                 const std::vector<std::string>& used) const {
  enum Evidence { kTold, kNameAndPath, kName, kPath, kKind };
  std::map<std::string, std::string> pairs;
  std::set<const Entry*> taken;
  for (const Evidence evidence : {kTold, kNameAndPath, kName, kPath, kKind}) {
    for (const std::string& node : used) {
      const std::string name = NameInSys(recorded_files, node);
      const auto fits = [&](const Entry& entry) {
        if (evidence == kTold) return entry.recorded == node;
        if (!entry.recorded.empty() || NodeKind(entry.real) != NodeKind(node)) return false;
        if ((evidence == kNameAndPath || evidence == kPath) && entry.real != node) return false;
        return evidence > kName || (!name.empty() && name == NameInSys(files_, entry.real));
      };
      for (const Entry& entry : entries_) {
        if (pairs.contains(node) || taken.contains(&entry) || !fits(entry)) continue;
        pairs[node] = entry.real;
        taken.insert(&entry);
      }
    }
  }
  return pairs;
}

std::vector<std::string> NodeMap::UnusedRecordedPaths(const std::vector<std::string>& used) const {
  std::vector<std::string> strangers;
  for (const Entry& entry : entries_) {
    if (!entry.recorded.empty() && std::count(used.begin(), used.end(), entry.recorded) == 0)
      strangers.push_back(entry.recorded);
  }
  return strangers;
}

std::vector<std::string> NodeMap::devices() const {
  std::set<std::string> paths;
  for (const Entry& entry : entries_) paths.insert(entry.real);
  return {paths.begin(), paths.end()};
}

}  // namespace v4l2tape
