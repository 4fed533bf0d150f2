#include "differ/pairing.h"

#include <algorithm>
#include <set>

namespace v4l2tape {
namespace {

// Positive if both are known and equal, negative if both are known and differ.
int Agreement(const std::string& a, const std::string& b, int weight) {
  return a.empty() || b.empty() ? 0 : a == b ? weight : -weight;
}

int Likeness(const NodeIdentity& a, const NodeIdentity& b) {
  constexpr uint32_t kRoles = api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_OUTPUT |
                              api::V4L2_CAP_VIDEO_CAPTURE_MPLANE |
                              api::V4L2_CAP_VIDEO_OUTPUT_MPLANE | api::V4L2_CAP_VIDEO_M2M |
                              api::V4L2_CAP_VIDEO_M2M_MPLANE | api::V4L2_CAP_META_CAPTURE |
                              api::V4L2_CAP_META_OUTPUT;
  const int role = a.caps == 0 || b.caps == 0               ? 0
                   : (a.caps & kRoles) == (b.caps & kRoles) ? 16
                                                            : -16;
  return Agreement(a.name, b.name, 64) + Agreement(a.driver, b.driver, 32) + role +
         Agreement(a.card, b.card, 16) + Agreement(a.index, b.index, 8) +
         Agreement(a.bus, b.bus, 4);
}

}  // namespace

std::map<std::string, std::string> PairNodes(const Capture& before, const Capture& after) {
  std::vector<std::tuple<int, std::string, std::string>> candidates;
  for (const auto& [old_path, old_node] : before.nodes) {
    for (const auto& [new_path, new_node] : after.nodes) {
      const bool old_used = before.observations->nodes().contains(old_path);
      const bool new_used = after.observations->nodes().contains(new_path);
      if (!old_used && !new_used) continue;
      const int likeness = Likeness(old_node, new_node);
      // Nodes that look different are still paired if both were used and nothing matches better, so
      // that two different cameras can be compared.
      if (old_node.kind != new_node.kind || (likeness < 0 && !(old_used && new_used))) continue;
      candidates.emplace_back(
          -(likeness + (old_used && new_used ? 2 : 0) + (old_path == new_path ? 1 : 0)), old_path,
          new_path);
    }
  }
  std::sort(candidates.begin(), candidates.end());
  std::map<std::string, std::string> pairs;
  std::set<std::string> taken;
  for (const auto& [score, old_path, new_path] : candidates) {
    if (!pairs.contains(old_path) && taken.insert(new_path).second) pairs[old_path] = new_path;
  }
  return pairs;
}

}  // namespace v4l2tape
