#include "replay/mock/frame_source.h"

#include <algorithm>

#include "base/status.h"
#include "pixels/pixel_layout.h"
#include "schema/print/names.h"

namespace v4l2tape::model {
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
  const auto rank = [&](const Footage& footage) {
    const PixelLayout* layout = FindPixelLayout(footage.image.pixelformat);
    const bool colour =
        layout != nullptr && (layout->Has('U') || layout->Has('R') || !layout->has_sizes());
    return std::tuple(footage.image.Name() == image_.Name(), colour,
                      uint64_t{footage.image.width} * footage.image.height);
  };
  for (const auto& [name, footage] : context.blueprint.footage) {
    const Image& other = footage.image;
    const auto same_stride = [](const Image::Plane& a, const Image::Plane& b) {
      return a.bytesperline == b.bytesperline;
    };
    if (footage.shots.empty()) continue;
    if (other.Name() == image_.Name() &&
        (image_.pixelformat == 0 ||
         std::equal(other.planes.begin(), other.planes.end(), image_.planes.begin(),
                    image_.planes.end(), same_stride)) &&
        other.encoding == image_.encoding && other.quantization == image_.quantization) {
      footage_ = &footage;
      as_recorded_ = true;
      break;
    }
    if (IsDrawable(other.pixelformat) && (footage_ == nullptr || rank(footage) > rank(*footage_)))
      footage_ = &footage;
  }
  length_ = footage_ != nullptr ? footage_->shots.size() : kPatternSteps;
  // Making a frame is slow, so a loop of made ones must fit in memory.
  if (!as_recorded_) length_ = std::clamp<size_t>(kMostKeptBytes / SizeOf(image_), 1, length_);
}

absl::StatusOr<const Shot*> FrameSource::At(uint64_t number) {
  number %= length_;
  if (const auto found = kept_.find(number); found != kept_.end()) return found->second.get();
  ASSIGN_OR_RETURN(latest_, as_recorded_ ? Recorded(number) : Make(number));
  if (kept_bytes_ > kMostKeptBytes) return &latest_;
  for (const std::string& plane : latest_.planes) kept_bytes_ += plane.size();
  return (kept_[number] = std::make_shared<Shot>(std::move(latest_))).get();
}

std::shared_ptr<const std::string> FrameSource::Kept(uint64_t number, uint32_t plane) const {
  const auto found = kept_.find(number % length_);
  if (found == kept_.end() || plane >= found->second->planes.size()) return nullptr;
  return {found->second, &found->second->planes[plane]};
}

absl::StatusOr<Shot> FrameSource::Recorded(size_t number) const {
  const Footage::Shot& recorded = footage_->shots[number];
  Shot shot{.flags = recorded.flags};
  for (const pb::Frame& plane : recorded.planes) {
    ASSIGN_OR_RETURN(std::string bytes, footage_->trace->ReadBlob(plane.blob()));
    if (plane.plane() < recorded.data_offsets.size())
      bytes.erase(0, recorded.data_offsets[plane.plane()]);
    shot.planes.push_back(std::move(bytes));
  }
  return shot;
}

absl::StatusOr<Shot> FrameSource::Make(size_t number) {
  const PixelLayout* layout = FindPixelLayout(image_.pixelformat);
  const bool coded = layout != nullptr && layout->kind == PixelLayout::kCompressed;
  Shot shot;
  if (!IsDrawable(image_.pixelformat)) {
    if (coded) {
      return absl::UnimplementedError(absl::StrCat(
          "no trace has frames of ", Printable(context_.blueprint.path), " in ", image_.Name(),
          ", and v4l2-tape cannot encode ", ConstantText(image_.pixelformat),
          "; record some in that mode, and give that trace too"));
    }
    context_.Invent("frames of one flat value",
                    image_.pixelformat == 0 ? "metadata" : image_.Name());
    for (const Image::Plane& plane : image_.planes)
      shot.planes.emplace_back(plane.sizeimage, image_.pixelformat == 0 ? '\0' : '\x80');
    return shot;
  }
  absl::StatusOr<Picture> picture = absl::NotFoundError("no footage");
  if (footage_ != nullptr) {
    ASSIGN_OR_RETURN(const Shot recorded, Recorded(number));
    picture = DecodeFrame(footage_->image, recorded.planes);
  }
  context_.Invent(
      picture.ok() ? "frames converted from " + footage_->image.Name() : "frames of a test pattern",
      image_.Name());
  ASSIGN_OR_RETURN(shot.planes,
                   EncodeFrame(image_, picture.ok() ? picture->Scaled(image_.width, image_.height)
                                                    : TestPattern(image_.width, image_.height,
                                                                  number, length_)));
  for (size_t i = 0; !coded && i < std::min(shot.planes.size(), image_.planes.size()); ++i)
    shot.planes[i].resize(image_.planes[i].sizeimage);
  shot.flags = coded ? api::V4L2_BUF_FLAG_KEYFRAME : 0;
  return shot;
}

}  // namespace v4l2tape::model
