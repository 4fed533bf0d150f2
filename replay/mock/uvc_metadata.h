// The contents of a UVC metadata buffer: blocks of struct uvc_meta_buf, each with the header of one
// USB payload.

#ifndef V4L2_TAPE_REPLAY_MOCK_UVC_METADATA_H_
#define V4L2_TAPE_REPLAY_MOCK_UVC_METADATA_H_

#include <string>
#include <string_view>

#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape::mock {

bool IsUvcMetadata(api::PixelFormat format);

// Returns the blocks in `recorded` with the clocks of another frame. If there are none, returns one
// block with a presentation time and a source clock.
std::string UvcMetadata(api::PixelFormat format, std::string_view recorded, Nanos time,
                        uint32_t sequence);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_UVC_METADATA_H_
