#include "replay/player/scanners.h"

#include <algorithm>

#include "base/status.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"

namespace v4l2tape {

absl::StatusOr<std::optional<Scanners::Found>> Scanners::Find(const pb::Event& call,
                                                              const DecodeContext& context) {
  if (!discoveries_) {
    ASSIGN_OR_RETURN(discoveries_, plan_.Discoveries());
  }
  if (const Step* step = StepToFollow(call, context)) return Found{step->event, step->number};
  for (const pb::Event& known : *discoveries_) {
    if (call.has_open() && known.device() == call.device()) return Found{call};
    if (IsSameCall(known, call, context)) return Found{known};
  }
  return std::nullopt;
}

void Scanners::Answered(const pb::Event& call, const Found& found) {
  if (call.has_open()) places_[call.handle()] = {};
  if (found.number != 0) places_[call.handle()] = {found.answer.handle(), found.number};
}

bool Scanners::IsMemoryToMemory(const std::string& device) const {
  constexpr uint32_t kFlags = api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE;
  return std::any_of(discoveries_->begin(), discoveries_->end(), [&](const pb::Event& known) {
    return known.device() == device &&
           (known.ioctl().after().capability().device_caps() & kFlags) != 0;
  });
}

const Step* Scanners::StepToFollow(const pb::Event& call, const DecodeContext& context) const {
  if (!call.has_ioctl() || !Does(call, api::NO_ACTION) || IsBlockingIo(call)) return nullptr;
  const Place place = places_.at(call.handle());
  if (place.number == 0 && (IsDiscovery(call) || !IsMemoryToMemory(call.device()))) return nullptr;
  for (const Step* step : pending_.Required()) {
    if (step->number > place.number &&
        (place.number == 0 || step->event.handle() == place.handle) &&
        IsSameCall(step->event, call, context)) {
      return step;
    }
  }
  return nullptr;
}

}  // namespace v4l2tape
