// The part of a mock node that is specific to capture: input selection, format negotiation, the
// frame interval and the buffer queue.

#ifndef V4L2_TAPE_REPLAY_MOCK_CAMERA_H_
#define V4L2_TAPE_REPLAY_MOCK_CAMERA_H_

#include <functional>
#include <map>

#include "replay/mock/negotiation.h"
#include "replay/mock/queue.h"

namespace v4l2tape::mock {

class Camera {
 public:
  // Returns the node's capture buffer type, or nullopt unless it captures video or metadata.
  static std::optional<api::BufType> TypeOf(const NodeDescription& description);

  // `validate` is called when a stream starts, and returns 0 or an errno that prevents the start.
  Camera(NodeContext& context, api::BufType type, std::function<int()> validate);

  absl::StatusOr<Reply> Answer(const IoctlCall& ask);

  Queue& queue() { return queue_; }
  Sensor& sensor() { return sensor_; }
  const Image& image() const { return image_; }
  api::BufType type() const { return type_; }

  // Changes the frame size of the current format, after a change of video standard or DV timings.
  void Resize(uint32_t width, uint32_t height, bool interlaced);

 private:
  void Reset();
  void SetInterval(const api::Fract& asked);
  Reply Enumerate(const IoctlCall& ask);
  int Negotiate(const IoctlCall& ask);
  int Parameters(const IoctlCall& ask);
  int SelectInput(uint32_t input);

  NodeContext& context_;
  api::BufType type_;
  Negotiation negotiation_;
  Image image_;
  api::Fract interval_;
  Sensor sensor_;
  Queue queue_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CAMERA_H_
