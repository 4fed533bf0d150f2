// How uvcvideo chooses among a camera's frame sizes and frame intervals.

#ifndef V4L2_TAPE_REPLAY_MOCK_UVC_MODES_H_
#define V4L2_TAPE_REPLAY_MOCK_UVC_MODES_H_

#include <vector>

#include "pixels/image.h"
#include "schema/trace.pb.h"

namespace v4l2tape::mock {

// Gives the image the listed size that overlaps its own best: the one with the least area that
// only one of the two covers. Returns false if `sizes` is not a list of discrete sizes.
bool ChooseUvcSize(const std::vector<api::Frmsizeenum>& sizes, Image* image);

// `listed` must not be empty.
api::Fract NearestUvcInterval(const std::vector<api::Frmivalenum>& listed, const api::Fract& asked);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_UVC_MODES_H_
