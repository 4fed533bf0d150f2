#include "replay/mock/frame_source.h"

#include <algorithm>

#include "base/status.h"
#include "pixels/pixel_layout.h"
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

}  // namespace

FrameSource::FrameSource(const NodeContext& context, Image image)
    : context_(context), image_(std::move(image)) {
  const auto rank = [&](const RecordedStream& stream) {
    const PixelLayout* layout = FindPixelLayout(stream.image.pixelformat);
    const bool colour =
        layout != nullptr && (layout->Has('U') || layout->Has('R') || !layout->has_sizes());
    return std::tuple(stream.image.Name() == image_.Name(), colour,
                      uint64_t{stream.image.width} * stream.image.height);
  };
  for (const auto& [name, stream] : context.description.streams) {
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
  length_ = stream_ != nullptr ? stream_->frames.size() : kPatternSteps;
  // Converting or drawing a frame is slow, so shorten the loop until all of it fits in the cache.
  if (!as_recorded_) length_ = std::clamp<size_t>(kMostKeptBytes / SizeOf(image_), 1, length_);
}

absl::StatusOr<const FrameData*> FrameSource::At(uint64_t number) {
  number %= length_;
  if (const auto found = kept_.find(number); found != kept_.end()) return found->second.get();
  ASSIGN_OR_RETURN(latest_, as_recorded_ ? Recorded(number) : Make(number));
  if (kept_bytes_ > kMostKeptBytes) return &latest_;
  for (const std::string& plane : latest_.planes) kept_bytes_ += plane.size();
  return (kept_[number] = std::make_shared<FrameData>(std::move(latest_))).get();
}

std::shared_ptr<const std::string> FrameSource::Cached(uint64_t number, uint32_t plane) const {
  const auto found = kept_.find(number % length_);
  if (found == kept_.end() || plane >= found->second->planes.size()) return nullptr;
  return {found->second, &found->second->planes[plane]};
}

absl::StatusOr<FrameData> FrameSource::Recorded(size_t number) const {
  const RecordedStream::Frame& recorded = stream_->frames[number];
  FrameData frame{.flags = recorded.flags};
  for (const pb::Frame& plane : recorded.planes) {
    ASSIGN_OR_RETURN(std::string bytes, stream_->trace->ReadBlob(plane.blob()));
    if (plane.plane() < recorded.data_offsets.size())
      bytes.erase(0, recorded.data_offsets[plane.plane()]);
    frame.planes.push_back(std::move(bytes));
  }
  return frame;
}

absl::StatusOr<FrameData> FrameSource::Make(size_t number) {
  const PixelLayout* layout = FindPixelLayout(image_.pixelformat);
  const bool coded = layout != nullptr && layout->kind == PixelLayout::kCompressed;
  FrameData frame;
  if (IsUvcMetadata(image_.pixelformat)) {
    context_.Invent("metadata with only the standard header");
    return frame;
  }
  if (is_metadata() || !IsDrawable(image_.pixelformat)) {
    if (coded) {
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
  absl::StatusOr<Picture> picture = absl::NotFoundError("no recorded frames");
  if (stream_ != nullptr) {
    ASSIGN_OR_RETURN(const FrameData recorded, Recorded(number));
    picture = DecodeFrame(stream_->image, recorded.planes);
  }
  context_.Invent(
      picture.ok() ? "frames converted from " + stream_->image.Name() : "frames of a test pattern",
      image_.Name());
  ASSIGN_OR_RETURN(frame.planes,
                   EncodeFrame(image_, picture.ok() ? picture->Scaled(image_.width, image_.height)
                                                    : TestPattern(image_.width, image_.height,
                                                                  number, length_)));
  for (size_t i = 0; !coded && i < std::min(frame.planes.size(), image_.planes.size()); ++i)
    frame.planes[i].resize(image_.planes[i].sizeimage);
  frame.flags = coded ? api::V4L2_BUF_FLAG_KEYFRAME : 0;
  return frame;
}

}  // namespace v4l2tape::mock
