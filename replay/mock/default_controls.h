// The controls of the default webcam.

#ifndef V4L2_TAPE_REPLAY_MOCK_DEFAULT_CONTROLS_H_
#define V4L2_TAPE_REPLAY_MOCK_DEFAULT_CONTROLS_H_

#include "profile/control_description.h"

namespace v4l2tape::mock {

// Each control has its default value.
ControlDescription DefaultWebcamControls();

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_DEFAULT_CONTROLS_H_
