#include "tracer/capture_rules.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

size_t PointersIn(const Layout& layout) {
  size_t count = layout.indirections.size();
  for (const Member& member : layout.members) {
    if (member.nested != nullptr) count += PointersIn(*member.nested);
  }
  for (const Indirection& indirection : layout.indirections) {
    for (const Member& target : indirection.targets) {
      if (target.nested != nullptr) count += PointersIn(*target.nested);
    }
  }
  return count;
}

TEST(CaptureRules, HaveOneRuleForEachDescribedPointer) {
  for (const Abi abi : kAllAbis) {
    const wire::CaptureRules rules = CaptureRulesFor(abi);
    for (const api::Ioctl name : AllIoctls()) {
      if (ArgumentField(name) == nullptr) continue;
      const uint32_t request = RequestFor(name, abi).number;
      const size_t count = std::count_if(rules.pointers, rules.pointers + rules.pointer_count,
                                         [&](const auto& rule) { return rule.request == request; });
      EXPECT_EQ(count, PointersIn(LayoutOf(ArgumentField(name)->message_type(), abi)))
          << api::Ioctl_Name(name);
    }
  }
}

TEST(CaptureRules, FollowAPointerInAUnionOnlyWhenItIsSelected) {
  const wire::CaptureRules rules = CaptureRulesFor(kLp64);
  const uint32_t request = RequestFor(api::VIDIOC_CREATE_BUFS, kLp64).number;
  const auto* clips = std::find_if(rules.pointers, rules.pointers + rules.pointer_count,
                                   [&](const auto& rule) { return rule.request == request; });
  EXPECT_EQ(clips->selector.offset, 16);  // format.type
  EXPECT_EQ(clips->pointer.offset, 48);   // format.fmt.win.clips
  EXPECT_EQ(clips->selected,
            1U << api::V4L2_BUF_TYPE_VIDEO_OVERLAY | 1U << api::V4L2_BUF_TYPE_VIDEO_OUTPUT_OVERLAY);
}

}  // namespace
}  // namespace v4l2tape
