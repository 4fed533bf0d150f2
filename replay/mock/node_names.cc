#include "replay/mock/node_names.h"

#include <algorithm>
#include <filesystem>
#include <tuple>

namespace v4l2tape::mock {

std::vector<std::string> PathsInOrder(const Peripheral& device) {
  std::vector<std::string> paths;
  paths.reserve(device.nodes.size());
  for (const auto& [path, node] : device.nodes) paths.push_back(path);
  const auto key = [](const std::string& path) {
    return std::tuple(path.substr(0, path.find_last_not_of("0123456789") + 1), path.size(), path);
  };
  std::sort(paths.begin(), paths.end(),
            [&](const std::string& a, const std::string& b) { return key(a) < key(b); });
  return paths;
}

std::pair<std::string, std::string> SplitOffNode(const std::string& text) {
  const size_t equals = text.find('=');
  if (equals == std::string::npos) return {"", text};
  const std::string start = text.substr(0, equals);
  const std::string stem = start.substr(0, start.find_last_not_of("0123456789") + 1);
  const bool is_short_name =
      stem != start && (stem == "video" || stem == "media" || stem == "v4l-subdev");
  const bool is_in_dev = start.starts_with("/dev/") && !start.starts_with("/dev/shm/");
  if (!is_short_name && !is_in_dev) return {"", text};
  return {start, text.substr(equals + 1)};
}

std::string NodeNamed(const Peripheral& device, const std::string& name) {
  namespace fs = std::filesystem;
  std::string path = (fs::path("/dev") / name).lexically_normal();
  for (const pb::File& file : device.files) {
    if (file.path() != path || file.target().empty()) continue;
    path = (fs::path(path).parent_path() / file.target()).lexically_normal();
    break;
  }
  return device.nodes.contains(path) ? path : "";
}

std::map<std::string, std::string> OriginalPaths(const Peripheral& renumbered,
                                                 const Peripheral& original) {
  const std::vector<std::string> now = PathsInOrder(renumbered);
  const std::vector<std::string> before = PathsInOrder(original);
  std::map<std::string, std::string> paths;
  for (size_t i = 0; i < now.size(); ++i) paths[now[i]] = i < before.size() ? before[i] : now[i];
  return paths;
}

}  // namespace v4l2tape::mock
