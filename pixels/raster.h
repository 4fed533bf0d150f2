// A picture as three planes of 8-bit samples, the form in which libyuv and video codecs work.

#ifndef V4L2_TAPE_PIXELS_RASTER_H_
#define V4L2_TAPE_PIXELS_RASTER_H_

#include <cstdint>
#include <vector>

#include "pixels/colour.h"
#include "pixels/picture.h"

namespace v4l2tape {

// A rectangle in pixels.
struct Box {
  friend bool operator==(const Box&, const Box&) = default;

  int left = 0;
  int top = 0;
  int width = 0;
  int height = 0;
};

// How many pixels across and down share one chroma sample: 1, 2 or 4.
struct Subsampling {
  friend bool operator==(const Subsampling&, const Subsampling&) = default;

  int x = 1;
  int y = 1;
};

struct Raster {
  Raster() = default;
  // Makes a black picture.
  Raster(int width, int height, ColourModel model = {}, Subsampling subsampling = {});
  static Raster Of(const Picture& picture);

  // Interleaves the planes, which must not be subsampled.
  Picture ToPicture() const;

  Box whole() const { return {0, 0, width, height}; }

  // The samples of a plane that cover `box`.
  Box InPlane(int plane, const Box& box) const;
  int Width(int plane) const { return InPlane(plane, whole()).width; }
  int Height(int plane) const { return InPlane(plane, whole()).height; }
  const uint8_t* Row(int plane, int y = 0) const { return &samples[Offset(plane, y)]; }
  uint8_t* Row(int plane, int y = 0) { return &samples[Offset(plane, y)]; }
  size_t Offset(int plane, int y) const;

  // Scales the part `from` of `other`, which has the same colour model, into the part `to` of this
  // picture. Both parts must lie inside their pictures.
  void Paste(const Raster& other, const Box& from, const Box& to);

  void Flip(bool horizontally, bool vertically);

  int width = 0;
  int height = 0;
  ColourModel model;
  Subsampling subsampling;
  std::vector<uint8_t> samples;  // The planes one after another, with no padding.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_RASTER_H_
