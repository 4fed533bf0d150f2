// Video overlay on a mock node. It keeps the window that the program sets, and draws nothing: the
// node has no frame buffer, and only a privileged program could give it one.

#ifndef V4L2_TAPE_REPLAY_MOCK_OVERLAY_H_
#define V4L2_TAPE_REPLAY_MOCK_OVERLAY_H_

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Overlay {
 public:
  explicit Overlay(const NodeContext& context) : context_(context) {}

  Reply Answer(const IoctlCall& ask);

 private:
  const NodeContext& context_;
  std::optional<api::Window> window_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_OVERLAY_H_
