#include "differ/nearby_calls.h"

#include <algorithm>

#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace nearby_calls {

constexpr size_t kMostFindings = 100;
constexpr size_t kCallsBefore = 6;
constexpr size_t kCallsAfter = 3;
constexpr uint64_t kFarthest = 200;  // In events on any node.
constexpr size_t kLongestText = 1200;

bool Concerns(const pb::Event& event, const std::string& device) {
  const auto on_device = [&](const auto& each) { return Printable(each.device()) == device; };
  const auto& entries = event.wait().entries();
  return event.has_gap() || on_device(event) ||
         std::any_of(entries.begin(), entries.end(), on_device);
}

}  // namespace nearby_calls

NearbyCalls::NearbyCalls(const std::vector<Finding>& findings)
    : findings_(findings), calls_(std::min(findings.size(), nearby_calls::kMostFindings)) {}

void NearbyCalls::Add(const pb::Event& event, uint64_t number) {
  using nearby_calls::kCallsAfter, nearby_calls::kCallsBefore, nearby_calls::kFarthest,
      nearby_calls::kLongestText;
  std::string text;
  for (size_t i = 0; i < calls_.size(); ++i) {
    const uint64_t at = findings_[i].event;
    std::deque<Call>& calls = calls_[i];
    if (number + kFarthest < at || number > at + kFarthest) continue;
    if (calls.size() >= kCallsAfter && calls[calls.size() - kCallsAfter].event > at) continue;
    if (number != at && !nearby_calls::Concerns(event, findings_[i].device)) continue;
    if (text.empty()) text = EventText(event, number, /*colour=*/false);
    if (text.size() > kLongestText) text = text.substr(0, kLongestText - 4) + "...\n";
    if (number < at && calls.size() == kCallsBefore) calls.pop_front();
    calls.push_back({number, text});
  }
}

std::deque<NearbyCalls::Call> NearbyCalls::Of(size_t finding) const {
  return finding < calls_.size() ? calls_[finding] : std::deque<Call>();
}

}  // namespace v4l2tape
