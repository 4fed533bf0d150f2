// When frames come, and what the faults do to them.

#ifndef V4L2_TAPE_REPLAY_MOCK_SENSOR_H_
#define V4L2_TAPE_REPLAY_MOCK_SENSOR_H_

#include <optional>
#include <string_view>
#include <vector>

#include "replay/mock/frame_source.h"

namespace v4l2tape::mock {

struct CapturedFrame {
  std::vector<std::string_view> planes;  // They live until the next frame.
  uint32_t flags = 0;
  uint32_t sequence = 0;
  Nanos time = 0;
  api::Field field = api::V4L2_FIELD_NONE;
};

class Sensor {
 public:
  explicit Sensor(const NodeContext& context) : context_(context) {}

  void Start(const Image& image);
  void set_interval(const api::Fract& interval);

  // Whether a frame is ready now. Looking is what makes a stall or an unplugging begin.
  bool IsReady();
  absl::StatusOr<CapturedFrame> Take();

  // A plane of the frame that comes after `skipped` more, if it is ready made. Else null.
  std::shared_ptr<const std::string> Forecast(uint64_t skipped, uint32_t plane) const {
    return source_ ? source_->Kept(in_stream_ + skipped, plane) : nullptr;
  }

  bool unplugged() const { return unplugged_; }
  std::optional<Nanos> TakeWakeTime() { return std::exchange(wake_, std::nullopt); }

 private:
  void Advance();

  const NodeContext& context_;
  std::optional<FrameSource> source_;
  Nanos period_ = kSecond / 30;
  Nanos clock_ =
      1000 * kSecond;  // Of the next frame. Without --realtime it is the same in every run.
  uint64_t in_stream_ = 0;
  uint64_t in_run_ = 0;
  uint64_t examined_ = 0;  // The number of the last frame whose faults have begun.
  Nanos stalled_until_ = 0;
  bool unplugged_ = false;
  std::optional<Nanos> wake_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SENSOR_H_
