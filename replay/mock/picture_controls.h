// How a mock's controls and selections change its picture.
//
// Each counts from the value that it had when the mock started, because that is the value with
// which the recorded frames were taken.

#ifndef V4L2_TAPE_REPLAY_MOCK_PICTURE_CONTROLS_H_
#define V4L2_TAPE_REPLAY_MOCK_PICTURE_CONTROLS_H_

#include "pixels/view.h"
#include "replay/mock/control_set.h"

namespace v4l2tape::mock {

// Adds the effect of a node's brightness, contrast and flips.
Adjustments WithControls(const ControlSet& controls, Adjustments adjustments);

// Sets the effect of a crop or compose rectangle that was `initial` at the start.
void SetRectangle(const api::Selection& selection, const api::Rect& initial,
                  Adjustments& adjustments);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PICTURE_CONTROLS_H_
