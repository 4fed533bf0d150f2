// What a camera makes of a scene: fits it into the frame, and crops, flips and tones it.
//
//   const Box place = FitInside(4.0 / 3, image);  // In a 16:9 frame, this leaves bars at the
//   sides. Raster frame = DrawView(scene, place, image, {.flip_horizontally = true});

#ifndef V4L2_TAPE_PIXELS_VIEW_H_
#define V4L2_TAPE_PIXELS_VIEW_H_

#include <optional>

#include "pixels/image.h"
#include "pixels/raster.h"

namespace v4l2tape {

// A rectangle in fractions of another one. It may reach beyond that one.
struct RelativeBox {
  friend bool operator==(const RelativeBox&, const RelativeBox&) = default;

  double left = 0;
  double top = 0;
  double width = 1;
  double height = 1;
};

// The default values change nothing. The members take effect in their order.
struct Adjustments {
  friend bool operator==(const Adjustments&, const Adjustments&) = default;

  RelativeBox crop;  // The part of the frame that is enlarged.
  bool flip_horizontally = false;
  bool flip_vertically = false;
  double contrast = 1;         // Multiplies the distance from middle grey.
  double brightness = 0;       // Is added. 1 is the distance from black to white.
  std::optional<Box> compose;  // The part of the frame that gets the result. The rest is black.
};

Box WholeFrame(const Image& image);

// The largest box in the middle of the frame in which a scene keeps its shape. `aspect` is the
// scene's width divided by its height.
Box FitInside(double aspect, const Image& image);

// Scales `scene` into the part `place` of a black frame of the image's size, and adjusts that
// frame. The result has the scene's colour model and subsampling.
Raster DrawView(const Raster& scene, const Box& place, const Image& image,
                const Adjustments& adjustments);

// Whether the format stores all lines of one field before those of the other.
bool HasSequentialFields(const Image& image);

// Puts the lines of a frame in the order of such a format.
Raster SeparateFields(const Raster& frame, const Image& image);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_VIEW_H_
