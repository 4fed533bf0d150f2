// The part of a mock node that is specific to capture: input selection, format negotiation, the
// frame interval and the buffer queue.

#ifndef V4L2_TAPE_REPLAY_MOCK_CAMERA_H_
#define V4L2_TAPE_REPLAY_MOCK_CAMERA_H_

#include <map>

#include "replay/mock/meta_formats.h"
#include "replay/mock/negotiation.h"
#include "replay/mock/queue.h"

namespace v4l2tape::mock {

class Camera {
 public:
  // Whether the node captures video, metadata, or either.
  static bool AppliesTo(const NodeDescription& description);

  Camera(NodeContext& context, ControlSet& controls);

  absl::StatusOr<Reply> Answer(const IoctlCall& ask);

  Queue& queue() { return queue_; }
  Sensor& sensor() { return sensor_; }

  // The video format. Null for a node that captures only metadata.
  const Image* image() const { return IsVideo(type_) ? &formats_.at(type_) : nullptr; }

  // Changes the frame size of the current format, after a change of video standard or DV timings.
  void Resize(uint32_t width, uint32_t height, bool interlaced);

 private:
  void Reset();
  void SetImage(const Image& image);
  void SetInterval(const api::Fract& asked);
  Reply Enumerate(const IoctlCall& ask);
  int Negotiate(const IoctlCall& ask);
  Reply UvcBounds(const IoctlCall& ask) const;
  int Parameters(const IoctlCall& ask);
  int SelectInput(uint32_t input);

  NodeContext& context_;
  api::BufType type_;  // That of video, if the node has both.
  Negotiation negotiation_;
  MetaFormats meta_formats_;
  std::map<api::BufType, Image> formats_;
  Image& image_ = formats_[type_];
  api::Fract interval_;
  Sensor sensor_;
  Queue queue_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CAMERA_H_
