// The camera that `mock` serves when it is given no trace: an ordinary USB 3 webcam on uvcvideo.
// It imitates no product. docs/cameras.md lists its modes and controls.

#ifndef V4L2_TAPE_REPLAY_MOCK_DEFAULT_WEBCAM_H_
#define V4L2_TAPE_REPLAY_MOCK_DEFAULT_WEBCAM_H_

#include "profile/peripheral.h"

namespace v4l2tape::mock {

// Its video, metadata and media nodes, without files: ArrangeDevices adds those. Each `index`, from
// 0, gives a camera with its own name, USB port, serial number and nodes.
Peripheral DefaultWebcam(uint32_t index);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_DEFAULT_WEBCAM_H_
