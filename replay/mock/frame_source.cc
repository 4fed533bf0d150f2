#include "replay/mock/frame_source.h"

#include <algorithm>

#include "base/status.h"
#include "pixels/packing.h"
#include "pixels/picture_file.h"
#include "pixels/pixel_layout.h"
#include "pixels/sample_positions.h"
#include "replay/mock/h264_units.h"
#include "replay/mock/uvc_metadata.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

constexpr size_t kMostKeptBytes = 96 << 20;
constexpr size_t kPatternSteps = 8;

size_t SizeOf(const Image& image) {
  size_t size = 1;
  for (const Image::Plane& plane : image.planes) size += plane.sizeimage;
  return size;
}

// A trace may give any size, and libyuv cannot scale every one.
absl::Status CheckScalable(uint64_t width, uint64_t height) {
  RETURN_IF_ERROR(CheckSize(width, height));
  return CheckSceneSize(width, height);
}

}  // namespace

FrameSource::FrameSource(const NodeContext& context, Image image,
                         std::shared_ptr<const Source> source)
    : context_(context), image_(std::move(image)), drawn_(image_), source_(std::move(source)) {
  if (source_ == nullptr) ChooseStream();
  if (image_.pixelformat == api::V4L2_PIX_FMT_H264) {
    if (as_recorded_) SkipToKeyFrame();
    if (!as_recorded_) drawn_ = H264Encoder::InputFor(image_);
  }
  if (source_ != nullptr) {
    length_ = std::max<size_t>(source_->picture_count(), 1);
    return;
  }
  length_ = stream_ != nullptr ? stream_->frames.size() - skipped_ : kPatternSteps;
  // Converting or drawing a frame is slow, so shorten the loop until all of it fits in the cache.
  if (!as_recorded_) length_ = std::clamp<size_t>(kMostKeptBytes / SizeOf(drawn_), 1, length_);
}

// Finds recorded frames in this very format, or else those that are best to convert.
void FrameSource::ChooseStream() {
  const auto rank = [&](const RecordedStream& stream) {
    const PixelLayout* layout = FindPixelLayout(stream.image.pixelformat);
    const bool colour =
        layout != nullptr && (layout->Has('U') || layout->Has('R') || !layout->has_sizes());
    return std::tuple(stream.image.Name() == image_.Name(), colour,
                      uint64_t{stream.image.width} * stream.image.height);
  };
  for (const auto& [name, stream] : context_.description.streams) {
    const Image& other = stream.image;
    const auto same_stride = [](const Image::Plane& a, const Image::Plane& b) {
      return a.bytesperline == b.bytesperline;
    };
    if (stream.frames.empty()) continue;
    // A trace may have metadata without the call that shows its format.
    const bool is_same =
        is_metadata()
            ? other.width == 0 &&
                  (other.pixelformat == image_.pixelformat || other.pixelformat == 0)
            : other.Name() == image_.Name() &&
                  std::equal(other.planes.begin(), other.planes.end(), image_.planes.begin(),
                             image_.planes.end(), same_stride) &&
                  other.encoding == image_.encoding && other.quantization == image_.quantization;
    if (is_same) {
      stream_ = &stream;
      as_recorded_ = true;
      break;
    }
    if (!is_metadata() && IsDrawable(other.pixelformat) &&
        (stream_ == nullptr || rank(stream) > rank(*stream_)))
      stream_ = &stream;
  }
}

// A recording may begin in the middle of an H.264 stream. If it has no key frame, it is of no use.
void FrameSource::SkipToKeyFrame() {
  for (; skipped_ < stream_->frames.size(); ++skipped_) {
    const absl::StatusOr<FrameData> frame = Recorded(0);
    if (!frame.ok() || (!frame->planes.empty() && CanStartH264Stream(frame->planes[0]))) return;
  }
  stream_ = nullptr;
  as_recorded_ = false;
  skipped_ = 0;
}

absl::Status FrameSource::Explained(const absl::Status& failure) const {
  return {failure.code(),
          absl::StrCat("cannot ",
                       source_ != nullptr ? "show " + Printable(source_->path()) : "make frames",
                       " in ", image_.Name(), " on ", Printable(context_.description.path), ": ",
                       failure.message())};
}

absl::StatusOr<const FrameData*> FrameSource::At(const FrameRequest& request) {
  if (source_ != nullptr && !IsDrawable(drawn_.pixelformat))
    return Explained(absl::UnimplementedError("v4l2-tape cannot encode that format"));
  if (request.adjustments != adjustments_) {
    adjustments_ = request.adjustments;
    kept_.clear();
    kept_bytes_ = 0;
  }
  const absl::StatusOr<const FrameData*> frame = source_ != nullptr && source_->video() != nullptr
                                                     ? FromVideo(request)
                                                     : FromLoop(request.number);
  if (!frame.ok()) return source_ != nullptr ? Explained(frame.status()) : frame.status();
  if (!is_encoded()) return *frame;
  if (!encoder_) {
    encoder_.emplace(image_, request.period);
    if (drawn_.width != image_.width || drawn_.height != image_.height)
      context_.Invent("frames of an even size", image_.Name());
  }
  absl::StatusOr<std::string> unit = encoder_->Encode((*frame)->planes[0]);
  if (!unit.ok()) return Explained(unit.status());
  encoded_.flags = IsH264KeyFrame(*unit) ? api::V4L2_BUF_FLAG_KEYFRAME : api::V4L2_BUF_FLAG_PFRAME;
  encoded_.planes = {*std::move(unit)};
  return &encoded_;
}

void FrameSource::Rewind() {
  video_.reset();
  encoder_.reset();
}

std::shared_ptr<const std::string> FrameSource::Cached(uint64_t number, uint32_t plane) const {
  if (is_encoded()) return nullptr;
  const auto found = kept_.find(number % length_);
  if (found == kept_.end() || plane >= found->second->planes.size()) return nullptr;
  return {found->second, &found->second->planes[plane]};
}

absl::StatusOr<const FrameData*> FrameSource::FromLoop(uint64_t number) {
  number %= length_;
  if (const auto found = kept_.find(number); found != kept_.end()) return found->second.get();
  ASSIGN_OR_RETURN(latest_, Make(number));
  if (kept_bytes_ > kMostKeptBytes) return &latest_;
  for (const std::string& plane : latest_.planes) kept_bytes_ += plane.size();
  return (kept_[number] = std::make_shared<FrameData>(std::move(latest_))).get();
}

absl::StatusOr<const FrameData*> FrameSource::FromVideo(const FrameRequest& request) {
  RETURN_IF_ERROR(CheckScalable(drawn_.width, drawn_.height));
  const Box place = FitInside(source_->video()->aspect, drawn_);
  if (!video_) video_.emplace(*source_->video(), drawn_, place, request.period);
  ASSIGN_OR_RETURN(const Raster* scene, video_->At(request.time));
  if (!video_->complaints().empty()) {
    // NodeContext::Invent would keep this from the user of a built-in camera.
    context_.inventions.Note(context_.description.path,
                             "the damaged parts of " + Printable(source_->path()),
                             video_->complaints());
  }
  RETURN_IF_ERROR(Draw(*scene, place, latest_));
  return &latest_;
}

absl::StatusOr<FrameData> FrameSource::Recorded(size_t number) const {
  const RecordedStream::Frame& recorded = stream_->frames[skipped_ + number];
  FrameData frame{.flags = recorded.flags};
  for (const pb::Frame& plane : recorded.planes) {
    ASSIGN_OR_RETURN(std::string bytes, stream_->trace->ReadBlob(plane.blob()));
    if (plane.plane() < recorded.data_offsets.size())
      bytes.erase(0, recorded.data_offsets[plane.plane()]);
    frame.planes.push_back(std::move(bytes));
  }
  return frame;
}

absl::StatusOr<FrameData> FrameSource::Undrawable() const {
  FrameData frame;
  if (IsUvcMetadata(image_.pixelformat)) {
    context_.Invent("metadata with only the standard header");
    return frame;
  }
  const PixelLayout* layout = FindPixelLayout(image_.pixelformat);
  if (layout != nullptr && layout->kind == PixelLayout::kCompressed) {
    return absl::UnimplementedError(absl::StrCat(
        "no trace has frames of ", Printable(context_.description.path), " in ", image_.Name(),
        ", and v4l2-tape cannot encode ", ConstantText(image_.pixelformat),
        "; record some in that mode, and give that trace too"));
  }
  context_.Invent("frames of one flat value", is_metadata() ? "metadata" : image_.Name());
  for (const Image::Plane& plane : image_.planes)
    frame.planes.emplace_back(plane.sizeimage, is_metadata() ? '\0' : '\x80');
  return frame;
}

absl::StatusOr<FrameData> FrameSource::Make(size_t number) {
  FrameData frame;
  if (source_ != nullptr) {
    ASSIGN_OR_RETURN(const std::shared_ptr<const Raster> scene, source_->PictureAt(number));
    const double aspect = static_cast<double>(scene->width) / scene->height;
    RETURN_IF_ERROR(Draw(*scene, FitInside(aspect, drawn_), frame));
    return frame;
  }
  const bool is_adjusted = adjustments_ != Adjustments();
  if (as_recorded_ && !is_adjusted) return Recorded(number);
  if (!as_recorded_ && (is_metadata() || !IsDrawable(drawn_.pixelformat))) return Undrawable();
  absl::StatusOr<Picture> picture = absl::NotFoundError("no recorded frames");
  if (stream_ != nullptr) {
    ASSIGN_OR_RETURN(FrameData recorded, Recorded(number));
    picture = DecodeFrame(stream_->image, recorded.planes);
    if (as_recorded_ && !picture.ok()) {
      context_.Invent("frames that do not follow the controls", image_.Name());
      return recorded;
    }
    if (as_recorded_) frame.flags = recorded.flags;
  }
  if (!as_recorded_) {
    context_.Invent(picture.ok() ? "frames converted from " + stream_->image.Name()
                                 : "frames of a test pattern",
                    image_.Name());
    picture = picture.ok() ? picture->Scaled(drawn_.width, drawn_.height)
                           : TestPattern(drawn_.width, drawn_.height, number, length_);
  }
  if (is_adjusted) {
    RETURN_IF_ERROR(Draw(Raster::Of(*picture), WholeFrame(drawn_), frame));
  } else {
    ASSIGN_OR_RETURN(frame.planes, EncodeFrame(drawn_, *picture));
    FinishDrawing(frame);
  }
  return frame;
}

absl::Status FrameSource::Draw(const Raster& scene, const Box& place, FrameData& frame) const {
  RETURN_IF_ERROR(CheckScalable(drawn_.width, drawn_.height));
  RETURN_IF_ERROR(CheckScalable(scene.width, scene.height));
  std::optional<Raster> view;
  if (place != WholeFrame(drawn_) || place != scene.whole() || adjustments_ != Adjustments())
    view = DrawView(scene, place, drawn_, adjustments_);
  if (source_ != nullptr && HasSequentialFields(drawn_))
    view = SeparateFields(view ? *view : scene, drawn_);
  RETURN_IF_ERROR(PackFrame(drawn_, view ? *view : scene, frame.planes));
  FinishDrawing(frame);
  return absl::OkStatus();
}

void FrameSource::FinishDrawing(FrameData& frame) const {
  if (IsJpeg(drawn_.pixelformat)) {
    frame.flags |= api::V4L2_BUF_FLAG_KEYFRAME;
    return;
  }
  for (size_t i = 0; i < std::min(frame.planes.size(), drawn_.planes.size()); ++i)
    frame.planes[i].resize(drawn_.planes[i].sizeimage);
}

}  // namespace v4l2tape::mock
