// Encodes one H.264 stream with ffmpeg, as a webcam does: one access unit for each frame, in Annex
// B form, with no reordering. The first is a key frame, and each key frame has the parameter sets.

#ifndef V4L2_TAPE_REPLAY_MOCK_H264_ENCODER_H_
#define V4L2_TAPE_REPLAY_MOCK_H264_ENCODER_H_

#include <memory>
#include <string>
#include <string_view>

#include "pixels/image.h"
#include "replay/mock/ffmpeg.h"

namespace v4l2tape::mock {

class H264Encoder {
 public:
  // The format of the frames that Encode takes for a stream in the format `coded`.
  static Image InputFor(const Image& coded);

  H264Encoder(Image coded, Nanos period) : coded_(std::move(coded)), period_(period) {}

  absl::StatusOr<std::string> Encode(std::string_view frame);

 private:
  absl::Status Start(const std::vector<std::string>& codec);
  absl::StatusOr<std::string> Exchange(std::string_view frame);
  uint64_t buffer_size() const { return coded_.planes.empty() ? 0 : coded_.planes[0].sizeimage; }

  Image coded_;
  Nanos period_;
  std::unique_ptr<Ffmpeg> ffmpeg_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_H264_ENCODER_H_
