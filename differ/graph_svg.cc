#include "differ/graph_svg.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_format.h"
#include "differ/report.h"

namespace v4l2tape {
namespace {

constexpr int kWidth = 170;
constexpr int kHeight = 36;
constexpr int kColumn = 230;
constexpr int kRow = 56;
constexpr size_t kLongestLabel = 22;

std::string LinkText(const Topology& graph, const std::pair<Pad, Pad>& ends) {
  return graph.PadText(ends.first) + " -> " + graph.PadText(ends.second);
}

// Places each entity to the right of all entities that link to it. The number of rounds is limited,
// in case the graph has a cycle.
std::map<uint32_t, int> Columns(const Topology& graph) {
  std::map<uint32_t, int> columns;
  for (size_t round = 0; round < std::min<size_t>(graph.entities.size(), 32); ++round) {
    for (const auto& [ends, flags] : graph.links) {
      const int least = std::min(columns[ends.first.entity] + 1, 32);
      columns[ends.second.entity] = std::max(columns[ends.second.entity], least);
    }
  }
  return columns;
}

}  // namespace

std::string GraphSvg(const Topology& graph, const Topology* other) {
  std::set<std::string> others;
  if (other != nullptr && other->entities_known) {
    for (const auto& [id, entity] : other->entities) others.insert(entity.name);
    for (const auto& [ends, flags] : other->links) others.insert(LinkText(*other, ends));
  }
  const auto only = [&](const std::string& name) {
    return others.empty() || others.contains(name) ? "" : " only";
  };
  std::map<uint32_t, int> columns = Columns(graph);
  std::map<int, int> rows;
  std::map<uint32_t, std::pair<int, int>> corners;
  std::string boxes;
  int width = 0;
  int height = 0;
  for (const auto& [id, entity] : graph.entities) {
    const auto [x, y] = corners[id] = {4 + columns[id] * kColumn, 4 + rows[columns[id]]++ * kRow};
    width = std::max(width, x + kWidth + 4);
    height = std::max(height, y + kHeight + 4);
    const std::string label = entity.name.size() > kLongestLabel
                                  ? entity.name.substr(0, kLongestLabel - 2) + ".."
                                  : entity.name;
    absl::StrAppendFormat(
        &boxes,
        R"(<g class="entity%s"><title>%s</title><rect x="%d" y="%d" width="%d" height="%d" rx="5"/><text x="%d" y="%d">%s</text></g>)",
        only(entity.name), EscapeMarkup(entity.name), x, y, kWidth, kHeight, x + kWidth / 2,
        y + kHeight / 2 + 5, EscapeMarkup(label));
  }
  std::string lines;
  for (const auto& [ends, flags] : graph.links) {
    const auto [x1, y1] = corners[ends.first.entity];
    const auto [x2, y2] = corners[ends.second.entity];
    const std::string text = LinkText(graph, ends);
    absl::StrAppendFormat(
        &lines, R"(<path class="%s%s" d="M%d %d c30 0 %d %d %d %d"><title>%s</title></path>)",
        (flags & api::MEDIA_LNK_FL_ENABLED) != 0 ? "on" : "off",
        other != nullptr && !other->links.empty() ? only(text) : "", x1 + kWidth, y1 + kHeight / 2,
        30, y2 - y1, x2 - x1 - kWidth, y2 - y1, EscapeMarkup(text));
  }
  return absl::StrFormat(R"(<svg viewBox="0 0 %d %d" width="%d" role="img">%s%s</svg>)", width,
                         height, width, lines, boxes);
}

}  // namespace v4l2tape
