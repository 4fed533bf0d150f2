#include "replay/mock/video_reader.h"

#include <algorithm>

#include "pixels/packing.h"
#include "pixels/raster_colours.h"

namespace v4l2tape::mock {
namespace {

constexpr size_t kMostClipBytes = 32 << 20;

// Chroma that the file lacks or the format drops is not worth passing from ffmpeg.
Subsampling SubsamplingToRead(const VideoFile& video, const Image& image) {
  if (ColourModelOf(image).is_rgb()) return video.subsampling;
  const Subsampling stored = SubsamplingOf(image);
  return {std::clamp(stored.x, video.subsampling.x, 2),
          std::clamp(stored.y, video.subsampling.y, 2)};
}

}  // namespace

VideoReader::VideoReader(const VideoFile& video, const Image& image, const Box& size, Nanos period)
    : video_(video),
      period_(period),
      model_(ColourModelOf(image).is_rgb() ? video.model : ColourModelOf(image)),
      frame_(size.width, size.height, video.model, SubsamplingToRead(video, image)) {}

std::vector<std::string> VideoReader::OutputOptions() const {
  // Each output frame is the latest of the file at its time. Containers round timestamps to a
  // millisecond, so they are first moved that much earlier.
  const std::string timing =
      video_.is_still
          ? ""
          : absl::StrCat("settb=AVTB,setpts=PTS-1000,fps=", FfmpegRate(period_), ":round=up,");
  // The file's own colour model is kept, as ConvertColours changes it faster than ffmpeg does.
  // The scale filter calls BT.2020 by a shorter name than the rest of FFmpeg.
  const std::string matrix =
      video_.model.matrix == ColourModel::kBt2020 ? "bt2020" : FfmpegMatrix(video_.model);
  const Subsampling subsampling = frame_.subsampling;
  return {"-vf",
          absl::StrCat(timing, "scale=", frame_.width, ":", frame_.height,
                       ":out_color_matrix=", matrix, ":out_range=", FfmpegRange(video_.model)),
          "-pix_fmt",
          subsampling.y == 2   ? "yuv420p"
          : subsampling.x == 2 ? "yuv422p"
                               : "yuv444p",
          "-threads",
          "1",
          "-avioflags",
          "direct",
          "-f",
          "rawvideo"};
}

absl::StatusOr<bool> VideoReader::ReadFrame() {
  if (pass_ == nullptr) {
    ASSIGN_OR_RETURN(pass_, video_.Decode(OutputOptions()));
  }
  frame_.model = video_.model;
  ASSIGN_OR_RETURN(const bool got_one, pass_->Read({reinterpret_cast<char*>(frame_.samples.data()),
                                                    frame_.samples.size()}));
  if (complaints_.empty()) complaints_ = pass_->Messages();
  if (!got_one) return false;
  ConvertColours(model_, frame_);
  return true;
}

absl::Status VideoReader::Advance() {
  ASSIGN_OR_RETURN(const bool got_one, ReadFrame());
  const bool is_kept = clip_.size() == frames_read_;
  if (!got_one) {
    if (frames_read_ == read_before_pass_) return absl::InternalError("ffmpeg gave no frame");
    read_before_pass_ = frames_read_;
    is_clip_complete_ = is_kept;
    pass_ = std::move(next_pass_);
    return absl::OkStatus();
  }
  ++frames_read_;
  if (is_kept && clip_.size() * frame_.samples.size() < kMostClipBytes) {
    clip_.push_back(frame_);
    return absl::OkStatus();
  }
  clip_.clear();
  constexpr double kSecondsToStart = 2;
  const double played = static_cast<double>(frames_read_ - read_before_pass_) *
                        static_cast<double>(period_) / kSecond;
  if (next_pass_ == nullptr && played + kSecondsToStart >= video_.seconds) {
    ASSIGN_OR_RETURN(next_pass_, video_.Decode(OutputOptions()));
  }
  return absl::OkStatus();
}

absl::StatusOr<const Raster*> VideoReader::At(Nanos time) {
  const uint64_t number = (time + period_ / 2) / period_;
  while (!is_clip_complete_ && frames_read_ <= number) RETURN_IF_ERROR(Advance());
  return is_clip_complete_ ? &clip_[number % clip_.size()] : &frame_;
}

}  // namespace v4l2tape::mock
