// Converts between frames in any linear pixel format, or JPEG, and plain RGB.

#ifndef V4L2_TAPE_PIXELS_PICTURE_H_
#define V4L2_TAPE_PIXELS_PICTURE_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "pixels/image.h"

namespace v4l2tape {

struct Picture {
  Picture() = default;
  Picture(uint32_t width, uint32_t height)
      : width(width), height(height), rgb(size_t{width} * height * 3) {}

  uint8_t* At(uint32_t x, uint32_t y) { return &rgb[(size_t{y} * width + x) * 3]; }
  const uint8_t* At(uint32_t x, uint32_t y) const { return &rgb[(size_t{y} * width + x) * 3]; }

  Picture Scaled(uint32_t new_width, uint32_t new_height) const;

  uint32_t width = 0;
  uint32_t height = 0;
  std::vector<uint8_t> rgb;
};

// Draws eight 75% colour bars. Below them is a white block, at position `step` of `steps`.
Picture TestPattern(uint32_t width, uint32_t height, size_t step, size_t steps);

// Whether DecodeFrame and EncodeFrame support the format.
bool IsDrawable(api::PixelFormat format);

// Converts a frame to RGB. `planes` has the bytes of each plane of the V4L2 buffer. Both `image`
// and the bytes are untrusted.
absl::StatusOr<Picture> DecodeFrame(const Image& image, const std::vector<std::string>& planes);

// Converts RGB to the planes of a frame. `picture` must have the width and height of `image`.
absl::StatusOr<std::vector<std::string>> EncodeFrame(const Image& image, const Picture& picture);

absl::StatusOr<std::string> EncodeJpeg(const Picture& picture);
absl::StatusOr<std::string> EncodePng(const Picture& picture);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_PICTURE_H_
