#include "replay/mock/sensor.h"

#include <algorithm>

#include "base/status.h"

namespace v4l2tape::mock {

void Sensor::Start(const Image& image) {
  if (!source_ || source_->image() != image) source_.emplace(context_, image);
  in_stream_ = 0;
  stalled_until_ = 0;
  if (context_.realtime) clock_ = context_.monitor.Time() + period_;
}

void Sensor::set_interval(const api::Fract& interval) {
  period_ = std::clamp<Nanos>(interval.numerator() * kSecond / std::max(interval.denominator(), 1U),
                              kMicrosecond, 3600 * kSecond);
}

void Sensor::Advance() {
  const bool fields = source_ && source_->image().field == api::V4L2_FIELD_ALTERNATE;
  clock_ += fields ? period_ / 2 : period_;
  ++in_stream_;
  ++in_run_;
}

bool Sensor::IsReady() {
  Faults& faults = context_.faults;
  const Nanos now = context_.monitor.Time();
  while (examined_ <= in_run_) {
    examined_ = in_run_ + 1;
    unplugged_ |= faults.AppliesTo(Faults::kUnplug, examined_);
    if (faults.AppliesTo(Faults::kStall, examined_)) {
      stalled_until_ = faults.stall_time ? now + *faults.stall_time : INT64_MAX;
      clock_ += faults.stall_time.value_or(0);
    }
    if (faults.AppliesTo(Faults::kDrop, examined_)) Advance();
  }
  const Nanos due = std::max(stalled_until_, context_.realtime ? clock_ : 0);
  if (now < due && due != INT64_MAX) wake_ = due;
  return now >= due && !unplugged_;
}

absl::StatusOr<CapturedFrame> Sensor::Take() {
  if (!source_) return absl::FailedPreconditionError("no stream has started");
  ASSIGN_OR_RETURN(const FrameData* recorded, source_->At(in_stream_));
  // If the program has fallen behind, move the clock forward instead of delivering a burst of
  // frames.
  if (context_.realtime) clock_ = std::max(clock_, context_.monitor.Time() - period_);
  CapturedFrame captured{{recorded->planes.begin(), recorded->planes.end()},
                         recorded->flags,
                         static_cast<uint32_t>(in_stream_),
                         clock_,
                         source_->image().field};
  if (captured.field == api::V4L2_FIELD_ALTERNATE) {
    captured.field = in_stream_ % 2 == 0 ? api::V4L2_FIELD_TOP : api::V4L2_FIELD_BOTTOM;
    captured.sequence = in_stream_ / 2;
  }
  Advance();
  if (context_.faults.AppliesTo(Faults::kError, in_run_))
    captured.flags |= api::V4L2_BUF_FLAG_ERROR;
  if (context_.faults.AppliesTo(Faults::kShort, in_run_)) {
    for (std::string_view& plane : captured.planes) plane = plane.substr(0, plane.size() / 2);
  }
  return captured;
}

}  // namespace v4l2tape::mock
