// Supplies the frame contents for one mock stream. It loops over recorded frames, converted to the
// stream's format if necessary, or draws a test pattern if the traces have no usable frames.

#ifndef V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_
#define V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "pixels/picture.h"
#include "replay/mock/part.h"

namespace v4l2tape::mock {

struct FrameData {
  std::vector<std::string> planes;
  uint32_t flags = 0;
};

class FrameSource {
 public:
  // `image` is the stream's format. That of a metadata stream has no width or height.
  FrameSource(const NodeContext& context, Image image);

  const Image& image() const { return image_; }

  // Returns the frame with this number, valid until the next call. Fails for a compressed format
  // that v4l2-tape cannot encode and that no trace has frames of.
  absl::StatusOr<const FrameData*> At(uint64_t number);

  // Returns one plane of a frame if the frame is already cached, or else null.
  std::shared_ptr<const std::string> Cached(uint64_t number, uint32_t plane) const;

 private:
  bool is_metadata() const { return image_.width == 0; }
  absl::StatusOr<FrameData> Make(size_t number);
  absl::StatusOr<FrameData> Recorded(size_t number) const;

  const NodeContext& context_;
  Image image_;
  const RecordedStream* stream_ = nullptr;
  bool as_recorded_ = false;
  size_t length_ = 1;  // The number of frames in the loop.
  std::map<size_t, std::shared_ptr<const FrameData>> kept_;
  size_t kept_bytes_ = 0;
  FrameData latest_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_
