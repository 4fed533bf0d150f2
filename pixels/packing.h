// Writes a Raster as the bytes of a frame, in any linear pixel format or as JPEG.

#ifndef V4L2_TAPE_PIXELS_PACKING_H_
#define V4L2_TAPE_PIXELS_PACKING_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "pixels/image.h"
#include "pixels/raster.h"

namespace v4l2tape {

inline constexpr int kJpegQuality = 85;

bool IsJpeg(api::PixelFormat format);

// The colour model and the subsampling that a drawable format stores.
ColourModel ColourModelOf(const Image& image);
Subsampling SubsamplingOf(const Image& image);

// Converts `raster` to a frame in a drawable format of the same size. A JPEG frame loses quality
// until it fits the format's sizeimage. The memory of `planes` is reused.
absl::Status PackFrame(const Image& image, const Raster& raster, std::vector<std::string>& planes);

// The last step of PackFrame for a linear format: stores the samples as they are.
absl::Status PackSamples(const Image& image, const Raster& raster,
                         std::vector<std::string>& planes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_PACKING_H_
