#include "pixels/raster.h"

#include <libyuv/planar_functions.h>
#include <libyuv/scale.h>

#include <algorithm>
#include <array>

namespace v4l2tape {
namespace {

void ScaleSamples(const uint8_t* from, int from_stride, int from_width, int from_height,
                  uint8_t* to, int to_stride, int to_width, int to_height) {
  // libyuv's box filter adds up lines in 16 bits, so a greater reduction takes two steps.
  constexpr int kMostLines = 128;
  std::vector<uint8_t> between;
  if (from_height > to_height * kMostLines) {
    const int height = (from_height + kMostLines - 1) / kMostLines;
    between.resize(static_cast<size_t>(to_width) * height);
    libyuv::ScalePlane(from, from_stride, from_width, from_height, between.data(), to_width,
                       to_width, height, libyuv::kFilterBox);
    from = between.data();
    from_stride = from_width = to_width;
    from_height = height;
  }
  libyuv::ScalePlane(from, from_stride, from_width, from_height, to, to_stride, to_width, to_height,
                     libyuv::kFilterBox);
}

}  // namespace

Raster::Raster(int width, int height, ColourModel model, Subsampling subsampling)
    : width(width), height(height), model(model), subsampling(subsampling) {
  const std::array<float, 3> black = ConvertColour({}, model, {0, 0, 0});
  samples.reserve(Offset(2, Height(2)));
  for (int plane = 0; plane < 3; ++plane)
    samples.resize(Offset(plane, Height(plane)), static_cast<uint8_t>(black[plane]));
}

Raster Raster::Of(const Picture& picture) {
  Raster raster(static_cast<int>(picture.width), static_cast<int>(picture.height));
  // Debian 13's libyuv overruns its stack on a row that is no multiple of 32 pixels.
  const int whole = raster.width / 32 * 32;
  if (whole != 0) {
    libyuv::SplitRGBPlane(picture.rgb.data(), 3 * raster.width, raster.Row(0), raster.width,
                          raster.Row(1), raster.width, raster.Row(2), raster.width, whole,
                          raster.height);
  }
  for (size_t row = 0; row < picture.height; ++row) {
    for (size_t at = row * picture.width + whole; at < (row + 1) * picture.width; ++at) {
      for (int plane = 0; plane < 3; ++plane) raster.Row(plane)[at] = picture.rgb[3 * at + plane];
    }
  }
  return raster;
}

Picture Raster::ToPicture() const {
  Picture picture(width, height);
  libyuv::MergeRGBPlane(Row(0), width, Row(1), width, Row(2), width, picture.rgb.data(), 3 * width,
                        width, height);
  return picture;
}

Box Raster::InPlane(int plane, const Box& box) const {
  if (plane == 0) return box;
  const auto [x, y] = subsampling;
  return {box.left / x, box.top / y, (box.left + box.width + x - 1) / x - box.left / x,
          (box.top + box.height + y - 1) / y - box.top / y};
}

size_t Raster::Offset(int plane, int y) const {
  if (plane == 0) return static_cast<size_t>(y) * width;
  return static_cast<size_t>(width) * height +
         static_cast<size_t>((plane - 1) * Height(1) + y) * Width(1);
}

void Raster::Paste(const Raster& other, const Box& from, const Box& to) {
  for (int plane = 0; plane < 3; ++plane) {
    const Box in = other.InPlane(plane, from);
    const Box out = InPlane(plane, to);
    ScaleSamples(other.Row(plane, in.top) + in.left, other.Width(plane), in.width, in.height,
                 Row(plane, out.top) + out.left, Width(plane), out.width, out.height);
  }
}

void Raster::Flip(bool horizontally, bool vertically) {
  if (!horizontally && !vertically) return;
  std::vector<uint8_t> flipped(samples.size());
  const auto copy = horizontally ? libyuv::MirrorPlane : libyuv::CopyPlane;
  for (int plane = 0; plane < 3; ++plane) {
    copy(Row(plane), Width(plane), &flipped[Offset(plane, 0)], Width(plane), Width(plane),
         vertically ? -Height(plane) : Height(plane));
  }
  samples = std::move(flipped);
}

}  // namespace v4l2tape
