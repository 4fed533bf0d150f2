#include "differ/frame_quality.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace v4l2tape {
namespace {

double ShareOf(const FrameShare& share) {
  return static_cast<double>(share.faulty) / static_cast<double>(share.judged);
}

// A few bad frames come and go by chance. docs/check-and-diff.md states these thresholds.
bool SharesDiffer(FrameShare low, FrameShare high) {
  if (std::min(low.judged, high.judged) < 10) return false;
  if (ShareOf(low) > ShareOf(high)) std::swap(low, high);
  if (high.faulty >= 3 && ShareOf(high) > 2 * ShareOf(low) + 0.05) return true;
  // Long captures can show a smaller difference, and any can show one between large shares.
  const double expected = ShareOf(high) * static_cast<double>(std::min(low.judged, high.judged));
  return (expected >= 20 && ShareOf(high) > 4 * ShareOf(low)) || ShareOf(high) > ShareOf(low) + 0.4;
}

}  // namespace

std::vector<Change> CompareFrames(const FrameQualities& before, const FrameQualities& after) {
  constexpr std::pair<const char*, FrameShare FrameQuality::*> kFaults[] = {
      {"frames marked bad", &FrameQuality::marked_bad},
      {"short frames", &FrameQuality::short_frames},
      {"cut JPEG frames", &FrameQuality::cut_jpeg},
      {"invalid JPEG frames", &FrameQuality::invalid_jpeg},
      {"frozen frames", &FrameQuality::frozen}};
  const auto text = [](const FrameShare& share) {
    return absl::StrCat(share.faulty, " of ", share.judged);
  };
  std::vector<Change> changes;
  for (const auto& [format, was] : before) {
    const auto now = after.find(format);
    if (now == after.end()) continue;
    for (const auto& [subject, fault] : kFaults) {
      if (!SharesDiffer(was.*fault, now->second.*fault)) continue;
      Change& change = changes.emplace_back(
          Change{"frames", "changed", subject, format, text(was.*fault), text(now->second.*fault)});
      change.detail = absl::StrCat(change.before, " -> ", change.after);
    }
  }
  return changes;
}

}  // namespace v4l2tape
