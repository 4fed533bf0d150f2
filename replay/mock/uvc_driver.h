// What holds for every node of uvcvideo, whichever camera it drives and however little of it a
// trace shows.

#ifndef V4L2_TAPE_REPLAY_MOCK_UVC_DRIVER_H_
#define V4L2_TAPE_REPLAY_MOCK_UVC_DRIVER_H_

#include "replay/mock/part.h"

namespace v4l2tape::mock {

// Adds the ioctls that the driver lacks, and its usual answers, where the traces are silent.
void CompleteUvcDescription(NodeDescription& node);

// Before Linux 6.17, the first file that changes a setting of the stream gets the video node to
// itself. It keeps the node until it frees its buffers or is closed.
class UvcOwner {
 public:
  static bool AppliesTo(const NodeDescription& node);

  // Returns the result of a call that must not reach the node's other parts.
  Reply Admit(const IoctlCall& ask);

  // Call this when an admitted call has succeeded.
  void NoteSuccess(const IoctlCall& ask);

  void Close(uint32_t handle) {
    if (owner_ == handle) owner_ = 0;
  }

 private:
  uint32_t owner_ = 0;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_UVC_DRIVER_H_
