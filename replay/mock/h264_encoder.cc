#include "replay/mock/h264_encoder.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "pixels/packing.h"
#include "schema/limits.h"

namespace v4l2tape::mock {
namespace {

absl::StatusOr<std::string> ReadExactly(Ffmpeg& ffmpeg, size_t size) {
  std::string bytes(size, '\0');
  ASSIGN_OR_RETURN(const bool got_them, ffmpeg.Read(bytes));
  if (!got_them) return absl::InternalError("ffmpeg has ended");
  return bytes;
}

// Returns the next frame of an AVI stream. In bare H.264, the end of a frame would show only when
// the next one starts.
absl::StatusOr<std::string> ReadAviFrame(Ffmpeg& ffmpeg) {
  while (true) {
    ASSIGN_OR_RETURN(const std::string header, ReadExactly(ffmpeg, 8));
    uint32_t size = 0;
    for (int i = 7; i >= 4; --i) size = size << 8 | static_cast<uint8_t>(header[i]);
    // These two have a type of 4 bytes, and then further chunks.
    if (header.starts_with("RIFF") || header.starts_with("LIST")) size = 4;
    if (size > kMaxPlaneSize) return absl::InternalError("ffmpeg's output is not AVI");
    ASSIGN_OR_RETURN(std::string chunk, ReadExactly(ffmpeg, size + size % 2));
    chunk.resize(size);
    if (header.starts_with("00dc") && size != 0) return chunk;
  }
}

}  // namespace

Image H264Encoder::InputFor(const Image& coded) {
  Image input = coded;
  input.pixelformat = api::V4L2_PIX_FMT_YUV420;
  // H.264 with 4:2:0 chroma has no odd sizes.
  input.width = std::max(coded.width / 2 * 2, 2U);
  input.height = std::max(coded.height / 2 * 2, 2U);
  input.field = api::V4L2_FIELD_NONE;
  input.planes = {{input.width, input.width * input.height / 2 * 3}};
  return input;
}

absl::Status H264Encoder::Start(const std::vector<std::string>& codec) {
  constexpr int kFramesPerKeyFrame = 30;
  const Image input = InputFor(coded_);
  const ColourModel model = ColourModelOf(input);
  const std::vector<std::string> colours = {"-colorspace", FfmpegMatrix(model), "-color_range",
                                            FfmpegRange(model)};
  // With a larger probe, ffmpeg would wait for several frames before it encodes the first.
  std::vector<std::string> words = {"-probesize",
                                    "32",
                                    "-f",
                                    "rawvideo",
                                    "-pixel_format",
                                    "yuv420p",
                                    "-video_size",
                                    absl::StrCat(input.width, "x", input.height),
                                    "-framerate",
                                    FfmpegRate(period_)};
  const auto add = [&](const std::vector<std::string>& more) {
    words.insert(words.end(), more.begin(), more.end());
  };
  add(colours);
  add({"-threads", "1", "-i", "pipe:0"});
  add(colours);
  add(codec);
  // One thread gives the same bytes on any number of processors.
  add({"-threads", "1", "-g", absl::StrCat(kFramesPerKeyFrame)});
  add({"-flush_packets", "1", "-f", "avi", "pipe:1"});
  ASSIGN_OR_RETURN(ffmpeg_, Ffmpeg::Start("ffmpeg", words, "H.264"));
  return absl::OkStatus();
}

absl::StatusOr<std::string> H264Encoder::Exchange(std::string_view frame) {
  RETURN_IF_ERROR(ffmpeg_->Write(frame));
  ASSIGN_OR_RETURN(std::string unit, ReadAviFrame(*ffmpeg_));
  if (unit.size() <= buffer_size()) return unit;
  return absl::OutOfRangeError(absl::StrCat("a frame takes ", unit.size(),
                                            " bytes, and a buffer holds only ", buffer_size()));
}

absl::StatusOr<std::string> H264Encoder::Encode(std::string_view frame) {
  if (ffmpeg_ != nullptr) return Exchange(frame);
  // The limits on the rate keep each frame well within a buffer.
  constexpr double kMostBits = 1e9;
  const double frame_bits = std::min(static_cast<double>(buffer_size()) * 8 / 2, kMostBits);
  const auto rate = static_cast<int64_t>(
      std::clamp(frame_bits / 2 * kSecond / static_cast<double>(period_), 1000.0, kMostBits));
  const std::vector<std::string> codecs[] = {
      {"-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-crf", "20", "-maxrate",
       absl::StrCat(rate), "-bufsize", absl::StrCat(static_cast<int64_t>(frame_bits))},
      {"-c:v", "libopenh264", "-b:v", absl::StrCat(rate / 8)}};
  for (const std::vector<std::string>& codec : codecs) {
    RETURN_IF_ERROR(Start(codec));
    absl::StatusOr<std::string> unit = Exchange(frame);
    // An FFmpeg without libx264 may also lack the options that only it has.
    const std::string messages = ffmpeg_->Messages();
    if (unit.ok() || (!absl::StrContains(messages, "Unknown encoder") &&
                      !absl::StrContains(messages, "Unrecognized option")))
      return unit;
  }
  return absl::FailedPreconditionError(
      "this ffmpeg has no H.264 encoder; install an FFmpeg that has libx264 or libopenh264");
}

}  // namespace v4l2tape::mock
