// The timing of a mock stream: decides when each frame is ready, gives it a sequence number and a
// timestamp, and applies the frame faults (unplug, stall, drop, short and error).

#ifndef V4L2_TAPE_REPLAY_MOCK_SENSOR_H_
#define V4L2_TAPE_REPLAY_MOCK_SENSOR_H_

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "replay/mock/frame_source.h"

namespace v4l2tape::mock {

struct CapturedFrame {
  uint64_t number = 0;  // In its stream.
  Nanos elapsed = 0;    // The sum of the intervals of the stream's earlier frames.
  bool is_cut = false;
  uint32_t flags = 0;
  uint32_t sequence = 0;
  Nanos time = 0;
  api::Field field = api::V4L2_FIELD_NONE;
  Adjustments adjustments;
};

class Sensor {
 public:
  explicit Sensor(const NodeContext& context) : context_(context) {}

  void Start(const Image& image);
  void Stop();
  void set_interval(const api::Fract& interval);

  // Whether a frame is ready now. This call also triggers the stall, unplug and drop faults that
  // are scheduled for the next frame.
  bool IsReady();
  // Moves on to the next frame. Call it only if IsReady.
  CapturedFrame Capture();

  // Returns the planes of a frame of this stream, valid until the next call, and adds to its flags.
  absl::StatusOr<std::vector<std::string_view>> Contents(CapturedFrame& frame);

  // Returns one plane of a future frame if it is already cached, or else null. `skipped` is 0 for
  // the next frame, 1 for the one after it, and so on.
  std::shared_ptr<const std::string> PredictFrame(uint64_t skipped, uint32_t plane) const {
    return frames_ ? frames_->Cached(in_stream_ + skipped - first_shown_.number, plane) : nullptr;
  }

  bool unplugged() const { return unplugged_; }
  std::optional<Nanos> TakeWakeTime() { return std::exchange(wake_, std::nullopt); }

 private:
  // The time from one buffer to the next, which may hold a single field.
  Nanos BufferPeriod() const;
  void Advance();

  const NodeContext& context_;
  Image image_;
  std::optional<FrameSource> frames_;
  CapturedFrame first_shown_;  // The first frame of this stream that showed the present source.
  Nanos period_ = kSecond / 30;
  // The timestamp of the next frame. Without --realtime, timestamps are the same in every run.
  Nanos clock_ = 1000 * kSecond;
  uint64_t in_stream_ = 0;
  Nanos elapsed_ = 0;
  Nanos stalled_until_ = 0;
  bool unplugged_ = false;
  std::optional<Nanos> wake_;
  std::string metadata_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SENSOR_H_
