#include "replay/mock/sensor.h"

#include <algorithm>

#include "base/status.h"
#include "replay/mock/uvc_metadata.h"

namespace v4l2tape::mock {

void Sensor::Start(const Image& image) {
  if (image != image_ || (frames_ && frames_->source() != context_.source)) frames_.reset();
  image_ = image;
  first_shown_ = {};
  in_stream_ = 0;
  elapsed_ = 0;
  stalled_until_ = 0;
  if (context_.realtime) clock_ = context_.monitor.Time() + period_;
}

void Sensor::Stop() {
  if (frames_) frames_->Rewind();
}

void Sensor::set_interval(const api::Fract& interval) {
  period_ = std::clamp<Nanos>(interval.numerator() * kSecond / std::max(interval.denominator(), 1U),
                              kMicrosecond, 3600 * kSecond);
}

Nanos Sensor::BufferPeriod() const {
  return image_.field == api::V4L2_FIELD_ALTERNATE ? period_ / 2 : period_;
}

void Sensor::Advance() {
  clock_ += BufferPeriod();
  elapsed_ += BufferPeriod();
  ++in_stream_;
  context_.faults.CountFrame(context_.name);
}

bool Sensor::IsReady() {
  Faults& faults = context_.faults;
  const Nanos now = context_.monitor.Time();
  for (;; Advance()) {
    unplugged_ |= faults.TakeForNextFrame(Fault::kUnplug, context_.name) != nullptr;
    if (const Fault* stall = faults.TakeForNextFrame(Fault::kStall, context_.name)) {
      stalled_until_ = stall->stall_time ? now + *stall->stall_time : INT64_MAX;
      clock_ += stall->stall_time.value_or(0);
    }
    if (faults.TakeForNextFrame(Fault::kDrop, context_.name) == nullptr) break;
  }
  const Nanos due = std::max(stalled_until_, context_.realtime ? clock_ : 0);
  if (now < due && due != INT64_MAX) wake_ = due;
  return now >= due && !unplugged_;
}

CapturedFrame Sensor::Capture() {
  // If the program has fallen behind, move the clock forward instead of delivering a burst of
  // frames.
  if (context_.realtime) clock_ = std::max(clock_, context_.monitor.Time() - period_);
  CapturedFrame captured{.number = in_stream_,
                         .elapsed = elapsed_,
                         .sequence = static_cast<uint32_t>(in_stream_),
                         .time = clock_,
                         .field = image_.field};
  if (captured.field == api::V4L2_FIELD_ALTERNATE) {
    captured.field = in_stream_ % 2 == 0 ? api::V4L2_FIELD_TOP : api::V4L2_FIELD_BOTTOM;
    captured.sequence = in_stream_ / 2;
  }
  Faults& faults = context_.faults;
  if (faults.TakeForNextFrame(Fault::kError, context_.name) != nullptr ||
      std::exchange(faults.next_frame_is_bad, false))
    captured.flags |= api::V4L2_BUF_FLAG_ERROR;
  captured.is_cut = faults.TakeForNextFrame(Fault::kShort, context_.name) != nullptr;
  Advance();
  return captured;
}

absl::StatusOr<std::vector<std::string_view>> Sensor::Contents(CapturedFrame& frame) {
  const bool is_video = image_.width != 0;
  // The source is chosen this late so that a change also reaches buffers that are already filled.
  const std::shared_ptr<const Source> source = is_video ? context_.source : nullptr;
  if (!frames_ || frames_->source() != source) {
    if (frames_) first_shown_ = frame;
    frames_.emplace(context_, image_, source);
  }
  ASSIGN_OR_RETURN(const FrameData* data,
                   frames_->At({.number = frame.number - first_shown_.number,
                                .time = frame.elapsed - first_shown_.elapsed,
                                .period = BufferPeriod(),
                                .adjustments = is_video ? frame.adjustments : Adjustments()}));
  frame.flags |= data->flags;
  std::vector<std::string_view> planes(data->planes.begin(), data->planes.end());
  if (IsUvcMetadata(image_.pixelformat)) {
    metadata_ = UvcMetadata(image_.pixelformat, planes.empty() ? "" : planes[0], frame.time,
                            frame.sequence);
    planes = {metadata_};
  }
  for (std::string_view& plane : planes) {
    if (frame.is_cut) plane = plane.substr(0, plane.size() / 2);
  }
  return planes;
}

}  // namespace v4l2tape::mock
