#include "differ/checker.h"

namespace v4l2tape {

Checker::Checker(const pb::Header& header, const std::vector<pb::File>& files,
                 std::function<void(const Moment&)> observer)
    : state_(files), observer_(std::move(observer)) {
  context_.findings.set_kernel(KernelVersion::Parse(header.uname().release()));
  StartAfresh();
}

void Checker::StartAfresh() {
  families_.clear();
  for (const auto make :
       {BufferRules, CapabilityRules, CodecRules, ControlQueryRules, ControlValueRules, EventRules,
        FormatListRules, FrameRules, ListRules, MediaRules, NegotiationRules, PixFormatRules,
        SelectionRules, SizeRules, SubdeviceRules}) {
    families_.push_back(make(context_));
  }
}

void Checker::Add(const pb::Event& event, uint64_t number) {
  // At a gap, reset all rules. That also drops suspected violations that are not confirmed yet,
  // because a lost call might have explained them.
  if (event.has_gap()) {
    StartAfresh();
    return state_.Skip(event.gap());
  }
  if (event.device().empty() || event.unfinished() || event.ioctl().bad_address()) return;
  const Moment moment = state_.Before(event);
  const uint32_t version = moment.after.capability().version();
  if (!context_.findings.kernel() && version != 0) {
    context_.findings.set_kernel(
        {{static_cast<int>(version >> 16), static_cast<int>(version >> 8 & 0xff)}});
  }
  context_.event = &event;
  context_.number = number;
  for (const auto& family : families_) family->Check(moment);
  if (observer_) observer_(moment);
  state_.Follow(moment);
}

std::vector<Finding> Checker::Finish() {
  for (const auto& family : families_) family->Finish();
  return context_.findings.List();
}

}  // namespace v4l2tape
