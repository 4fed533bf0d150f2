// Decodes the contents of a PNG or JPEG file of any kind to upright RGB.

#ifndef V4L2_TAPE_PIXELS_PICTURE_FILE_H_
#define V4L2_TAPE_PIXELS_PICTURE_FILE_H_

#include <string_view>

#include "absl/status/statusor.h"
#include "pixels/raster.h"

namespace v4l2tape {

// Fails, naming the limits, if a picture or a video of this size is too large to show.
absl::Status CheckSceneSize(uint64_t width, uint64_t height);

// These need only the start of the file: for IsAnimatedPng, all that precedes the pixels.
bool IsPictureFile(std::string_view bytes);
bool IsAnimatedPng(std::string_view bytes);

// `bytes` is untrusted, and a file that lacks some of its pixels is an error. What is transparent
// becomes white, so that black print on a transparent background stays readable. Colour profiles
// are ignored.
absl::StatusOr<Raster> DecodePictureFile(std::string_view bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_PICTURE_FILE_H_
