#include "replay/player/placeholder_frames.h"

#include "pixels/picture.h"
#include "pixels/pixel_layout.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"

namespace v4l2tape {
namespace {

bool IsCoded(const Image& image) {
  const PixelLayout* layout = FindPixelLayout(image.pixelformat);
  return layout != nullptr && layout->kind == PixelLayout::kCompressed;
}

std::vector<std::string> Draw(const Image& image, size_t frame_size) {
  if (!IsDrawable(image.pixelformat) || uint64_t{image.width} * image.height > kMaxPixels)
    return {};
  auto planes = EncodeFrame(image, TestPattern(image.width, image.height, 0, 8));
  // A JPEG must fit in the recorded size, and a black one is the smallest.
  if (planes.ok() && IsCoded(image) && planes->front().size() > frame_size / 4 * 3)
    planes = EncodeFrame(image, Picture(image.width, image.height));
  return std::move(planes).value_or(std::vector<std::string>());
}

}  // namespace

void PlaceholderFrames::Follow(const pb::Event& answer) {
  if (!Is(answer, api::VIDIOC_S_FMT) && !Is(answer, api::VIDIOC_G_FMT)) return;
  const api::Format& format = answer.ioctl().after().format();
  const std::optional<Image> image = Image::Of(format);
  if (!Succeeded(answer) || !image || IsOutput(format.type())) return;
  if (Stream& stream = streams_[answer.device()]; stream.image != *image) stream = {*image};
}

std::string_view PlaceholderFrames::Make(const pb::Event& answer, const pb::Frame& frame) {
  any_made_ = true;
  Stream& stream = streams_[answer.device()];
  const api::Buffer& buffer = answer.ioctl().after().buffer();
  if (!std::exchange(stream.drawn, true)) stream.planes = Draw(stream.image, frame.size());
  if (frame.plane() >= stream.planes.size() || stream.planes[frame.plane()].empty() ||
      (!answer.has_read() && !IsVideo(buffer.type()))) {
    return bytes_.assign(frame.size(), IsVideo(buffer.type()) ? '\x80' : '\0');
  }
  const std::string& plane = stream.planes[frame.plane()];
  bytes_.clear();
  if (answer.has_read() && !IsCoded(stream.image)) {
    // A read may take any part of a frame.
    while (bytes_.size() < frame.size()) {
      const size_t size = std::min(frame.size() - bytes_.size(), plane.size() - stream.read_so_far);
      bytes_.append(plane, stream.read_so_far, size);
      stream.read_so_far = (stream.read_so_far + size) % plane.size();
    }
    return bytes_;
  }
  const int number = static_cast<int>(frame.plane());
  if (number < buffer.planes_size())
    bytes_.resize(std::min(buffer.planes(number).data_offset(), frame.size()));
  bytes_ += plane;
  bytes_.resize(frame.size());
  return bytes_;
}

}  // namespace v4l2tape
