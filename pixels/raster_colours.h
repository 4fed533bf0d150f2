// Converts a Raster to another colour model, fast enough for video and to within a level.
//
// libyuv does not do this job: it has no change between two Y'CbCr models, makes only BT.601 from
// RGB, and by default limits a coefficient so that BT.709's blue is off by several levels.

#ifndef V4L2_TAPE_PIXELS_RASTER_COLOURS_H_
#define V4L2_TAPE_PIXELS_RASTER_COLOURS_H_

#include <array>
#include <cstdint>
#include <vector>

#include "pixels/raster.h"

namespace v4l2tape {

// Converts in place, and keeps the subsampling. So `wanted` may be RGB only if there is none.
void ConvertColours(const ColourModel& wanted, Raster& raster);

// Converts one line at a time, with no subsampling, so that the result stays in the cache.
class LineConverter {
 public:
  // `raster` is kept by reference.
  LineConverter(const Raster& raster, const ColourModel& wanted);

  // Returns a raster of that one line, valid until the next call.
  const Raster& Line(int y);

  // One output sample, as a weighted sum of the three input samples.
  struct WeightedSum {
    std::array<int16_t, 3> weights{};  // In units of 1/8192, for samples less 128.
    int16_t constant = 0;              // In units of 1/32 of a level, as all sums are.
  };

 private:
  const Raster& raster_;
  std::array<WeightedSum, 3> sums_;
  // For each pixel and output plane, the sum without its first term. Lines that share their chroma
  // share these.
  std::array<std::vector<int16_t>, 3> partial_sums_;
  int chroma_line_ = -1;
  Raster line_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_RASTER_COLOURS_H_
