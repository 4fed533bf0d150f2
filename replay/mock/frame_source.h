// Supplies the frame contents for one mock stream. It shows the user's source if there is one.
// Otherwise it loops over recorded frames, converted to the stream's format if necessary, or draws
// a test pattern if the traces have no usable frames.

#ifndef V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_
#define V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "pixels/view.h"
#include "replay/mock/h264_encoder.h"
#include "replay/mock/part.h"
#include "replay/mock/source.h"
#include "replay/mock/video_reader.h"

namespace v4l2tape::mock {

struct FrameData {
  std::vector<std::string> planes;
  uint32_t flags = 0;
};

// What decides the contents of a frame, apart from the source and the format.
struct FrameRequest {
  // These two count from the start of the stream, or from the latest change of source.
  uint64_t number = 0;
  Nanos time = 0;
  Nanos period = 0;
  Adjustments adjustments;
};

class FrameSource {
 public:
  // `image` is the stream's format. That of a metadata stream has no width or height. `source` may
  // be null.
  FrameSource(const NodeContext& context, Image image, std::shared_ptr<const Source> source);

  const std::shared_ptr<const Source>& source() const { return source_; }

  // Returns a frame, valid until the next call. It must not be earlier
  // than the one before it. Fails for a format that v4l2-tape cannot encode, unless recorded frames
  // or a flat value will do.
  absl::StatusOr<const FrameData*> At(const FrameRequest& request);

  // Ends any decoder or encoder. The next frame may be the first again, and is a key frame.
  void Rewind();

  // Returns one plane of a frame if the frame is already cached, or else null.
  std::shared_ptr<const std::string> Cached(uint64_t number, uint32_t plane) const;

 private:
  bool is_metadata() const { return image_.width == 0; }
  bool is_encoded() const { return drawn_.pixelformat != image_.pixelformat; }
  void ChooseStream();
  void SkipToKeyFrame();
  absl::Status Explained(const absl::Status& failure) const;

  // These give frames in the format `drawn_`.
  absl::StatusOr<const FrameData*> FromLoop(uint64_t number);
  absl::StatusOr<const FrameData*> FromVideo(const FrameRequest& request);
  absl::StatusOr<FrameData> Make(size_t number);
  absl::StatusOr<FrameData> Recorded(size_t number) const;
  absl::StatusOr<FrameData> Undrawable() const;
  absl::Status Draw(const Raster& scene, const Box& place, FrameData& frame) const;
  void FinishDrawing(FrameData& frame) const;

  const NodeContext& context_;
  Image image_;
  Image drawn_;  // The input of the encoder if there is one, or else `image_`.
  std::shared_ptr<const Source> source_;
  const RecordedStream* stream_ = nullptr;
  bool as_recorded_ = false;
  size_t skipped_ = 0;       // The number of recorded frames before the loop.
  size_t length_ = 1;        // The number of frames in the loop.
  Adjustments adjustments_;  // Those of the kept frames.
  std::map<size_t, std::shared_ptr<const FrameData>> kept_;
  size_t kept_bytes_ = 0;
  FrameData latest_;
  std::optional<VideoReader> video_;
  std::optional<H264Encoder> encoder_;
  FrameData encoded_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FRAME_SOURCE_H_
