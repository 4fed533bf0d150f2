#include "replay/player/timestamps.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

// Times in a trace are untrusted. Within this many seconds, no sum of a few of them overflows.
constexpr int64_t kMostSeconds = int64_t{1} << 30;

Nanos TimeFrom(int64_t seconds, int64_t fraction, Nanos unit) {
  return std::clamp<int64_t>(seconds, 0, kMostSeconds) * kSecond +
         std::clamp<int64_t>(fraction, 0, kSecond / unit) * unit;
}

}  // namespace

Nanos TimestampOf(const api::Buffer& buffer) {
  return TimeFrom(buffer.timestamp().tv_sec(), buffer.timestamp().tv_usec(), kMicrosecond);
}

void SetTimestamp(Nanos time, api::Buffer* buffer) {
  buffer->mutable_timestamp()->set_tv_sec(time / kSecond);
  buffer->mutable_timestamp()->set_tv_usec(time % kSecond / kMicrosecond);
}

void Timestamps::Rebase(Nanos now, pb::Event* answer) {
  if (Does(*answer, api::START)) offsets_.erase(answer->device());
  if (!Succeeded(*answer) || !answer->ioctl().has_after()) return;
  if (Does(*answer, api::DEQUEUE)) {
    api::Buffer& buffer = *answer->mutable_ioctl()->mutable_after()->mutable_buffer();
    if ((buffer.flags() & api::V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC) == 0) return;
    const Nanos recorded = TimestampOf(buffer);
    const Nanos fresh = now / kMicrosecond * kMicrosecond - recorded;
    Nanos& offset = offsets_.try_emplace(answer->device(), fresh).first->second;
    if (paced_) offset = std::min(offset, fresh);
    SetTimestamp(std::max<Nanos>(recorded + offset, 0), &buffer);
  } else if (answer->ioctl().after().has_event()) {
    auto& time = *answer->mutable_ioctl()->mutable_after()->mutable_event()->mutable_timestamp();
    const auto offset = offsets_.find(answer->device());
    const Nanos live =
        offset == offsets_.end()
            ? now
            : std::max<Nanos>(TimeFrom(time.tv_sec(), time.tv_nsec(), 1) + offset->second, 0);
    time.set_tv_sec(live / kSecond);
    time.set_tv_nsec(live % kSecond);
  }
}

}  // namespace v4l2tape
