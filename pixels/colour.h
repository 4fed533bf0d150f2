// Converts 3-byte pixels in place between RGB and a format's colour model (Y'CbCr or HSV).

#ifndef V4L2_TAPE_PIXELS_COLOUR_H_
#define V4L2_TAPE_PIXELS_COLOUR_H_

#include <cstdint>
#include <vector>

#include "pixels/image.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {

void ToRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels);
void FromRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_COLOUR_H_
