// What a capture node adds to any node: inputs, formats, the frame interval and a queue.

#ifndef V4L2_TAPE_REPLAY_MOCK_CAMERA_H_
#define V4L2_TAPE_REPLAY_MOCK_CAMERA_H_

#include <functional>
#include <map>

#include "replay/mock/negotiation.h"
#include "replay/mock/queue.h"

namespace v4l2tape::mock {

class Camera {
 public:
  // The buffer type that a node captures, if it is one that the model has.
  static std::optional<api::BufType> TypeOf(const NodeDescription& description);

  Camera(NodeContext& context, api::BufType type, std::function<int()> validate);

  absl::StatusOr<Reply> Answer(const IoctlCall& ask);

  Queue& queue() { return queue_; }
  Sensor& sensor() { return sensor_; }
  const Image& image() const { return image_; }
  api::BufType type() const { return type_; }

  // For a new standard or new timings.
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
