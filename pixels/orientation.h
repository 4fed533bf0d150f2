// Turns a photograph upright, as its Exif data asks.

#ifndef V4L2_TAPE_PIXELS_ORIENTATION_H_
#define V4L2_TAPE_PIXELS_ORIENTATION_H_

#include <string_view>

#include "pixels/raster.h"

namespace v4l2tape {

// `exif` starts at the TIFF header, and is untrusted. If it has no valid orientation, the picture
// stays as it is. `picture` must not be subsampled.
Raster TurnUpright(Raster picture, std::string_view exif);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_ORIENTATION_H_
