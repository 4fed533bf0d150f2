// Converts colours between RGB and a format's colour model (Y'CbCr or HSV).

#ifndef V4L2_TAPE_PIXELS_COLOUR_H_
#define V4L2_TAPE_PIXELS_COLOUR_H_

#include <array>
#include <cstdint>
#include <vector>

#include "pixels/image.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {

// What the three samples of a pixel mean: R, G and B, or Y', Cb and Cr.
struct ColourModel {
  enum Matrix { kRgb, kBt601, kBt709, kBt2020, kSmpte240m };

  bool is_rgb() const { return matrix == kRgb; }
  friend bool operator==(const ColourModel&, const ColourModel&) = default;

  Matrix matrix = kRgb;
  bool full_range = true;
};

// RGB for any format that has no luma.
ColourModel ColourModelOf(const Image& image, const PixelLayout& layout);

// Samples are on the scale of 0 to 255. The result is neither rounded nor clamped.
std::array<float, 3> ConvertColour(const ColourModel& from, const ColourModel& to,
                                   const std::array<float, 3>& colour);

// These convert 3-byte pixels in place.
void ToRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels);
void FromRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_COLOUR_H_
