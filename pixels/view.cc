#include "pixels/view.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace v4l2tape {
namespace {

// A range of pixels along one axis.
struct Extent {
  int start = 0;
  int length = 0;
};

// The pixels, of `size` in all, between two fractions. There is at least one.
Extent ExtentBetween(double from, double to, int size) {
  const int start = std::clamp(static_cast<int>(std::lround(from * size)), 0, size - 1);
  return {start, std::clamp(static_cast<int>(std::lround(to * size)) - start, 1, size - start)};
}

// Along one axis, the part of the scene that a crop keeps, and where that lands in the result. Both
// are empty if it keeps nothing.
std::pair<Extent, Extent> VisibleExtents(int scene_size, Extent place, double frame_size,
                                         double crop_start, double crop_length, int result_size) {
  const double start = place.start / frame_size;
  const double length = place.length / frame_size;
  const double from = std::max(start, crop_start);
  const double to = std::min(start + length, crop_start + crop_length);
  if (from >= to) return {};
  return {ExtentBetween((from - start) / length, (to - start) / length, scene_size),
          ExtentBetween((from - crop_start) / crop_length, (to - crop_start) / crop_length,
                        result_size)};
}

void ApplyTone(double contrast, double brightness, Raster& raster) {
  if (contrast == 1 && brightness == 0) return;
  const auto grey = [&](double level) {
    const auto sample = static_cast<float>(level * 255);
    return ConvertColour({}, raster.model, {sample, sample, sample});
  };
  for (int plane = 0; plane < 3; ++plane) {
    const double middle = grey(0.5)[plane];
    const double new_middle = grey(0.5 + brightness)[plane];
    const bool is_chroma = plane != 0 && !raster.model.is_rgb();
    const double least = raster.model.full_range ? 0 : 16;
    const double most = raster.model.full_range ? 255 : is_chroma ? 240 : 235;
    std::array<uint8_t, 256> table{};
    for (int sample = 0; sample < 256; ++sample) {
      table[sample] = static_cast<uint8_t>(
          std::lround(std::clamp((sample - middle) * contrast + new_middle, least, most)));
    }
    uint8_t* const first = raster.Row(plane);
    std::transform(first, first + static_cast<size_t>(raster.Width(plane)) * raster.Height(plane),
                   first, [&](uint8_t sample) { return table[sample]; });
  }
}

// Moves and shrinks `box` until it lies inside `frame`.
Box KeepInside(const Box& box, const Box& frame) {
  const int width = std::clamp(box.width, 1, frame.width);
  const int height = std::clamp(box.height, 1, frame.height);
  return {std::clamp(box.left, 0, frame.width - width),
          std::clamp(box.top, 0, frame.height - height), width, height};
}

}  // namespace

Box WholeFrame(const Image& image) {
  return {0, 0, static_cast<int>(image.width), static_cast<int>(image.height)};
}

Box FitInside(double aspect, const Image& image) {
  // A single field has every second line, so its pixels are twice as high as they are wide.
  if (image.field == api::V4L2_FIELD_ALTERNATE || image.field == api::V4L2_FIELD_TOP ||
      image.field == api::V4L2_FIELD_BOTTOM)
    aspect *= 2;
  // The edges are at even pixels, so that the scene shares no chroma sample with a bar.
  const auto centred = [](double length, int size) {
    if (length > size - 2) return Extent{0, size};
    const int even = std::min(std::max(static_cast<int>(std::lround(length / 2)) * 2, 2), size);
    return Extent{(size - even) / 4 * 2, even};
  };
  const Box frame = WholeFrame(image);
  const Extent across = centred(frame.height * aspect, frame.width);
  const Extent down = centred(frame.width / aspect, frame.height);
  return {across.start, down.start, across.length, down.length};
}

Raster DrawView(const Raster& scene, const Box& place, const Image& image,
                const Adjustments& adjustments) {
  const Box frame = WholeFrame(image);
  const Box target = KeepInside(adjustments.compose.value_or(frame), frame);
  const RelativeBox& crop = adjustments.crop;
  const auto [from_x, to_x] = VisibleExtents(scene.width, {place.left, place.width}, frame.width,
                                             crop.left, crop.width, target.width);
  const auto [from_y, to_y] = VisibleExtents(scene.height, {place.top, place.height}, frame.height,
                                             crop.top, crop.height, target.height);
  Raster view(target.width, target.height, scene.model, scene.subsampling);
  if (to_x.length != 0 && to_y.length != 0) {
    view.Paste(scene, {from_x.start, from_y.start, from_x.length, from_y.length},
               {to_x.start, to_y.start, to_x.length, to_y.length});
  }
  view.Flip(adjustments.flip_horizontally, adjustments.flip_vertically);
  ApplyTone(adjustments.contrast, adjustments.brightness, view);
  if (target == frame) return view;
  Raster composed(frame.width, frame.height, scene.model, scene.subsampling);
  composed.Paste(view, view.whole(), target);
  return composed;
}

bool HasSequentialFields(const Image& image) {
  return image.field == api::V4L2_FIELD_SEQ_TB || image.field == api::V4L2_FIELD_SEQ_BT;
}

Raster SeparateFields(const Raster& frame, const Image& image) {
  const int first = image.field == api::V4L2_FIELD_SEQ_TB ? 0 : 1;
  Raster fields = frame;
  for (int plane = 0; plane < 3; ++plane) {
    int next = 0;
    for (const int field : {first, 1 - first}) {
      for (int y = field; y < frame.Height(plane); y += 2)
        std::copy_n(frame.Row(plane, y), frame.Width(plane), fields.Row(plane, next++));
    }
  }
  return fields;
}

}  // namespace v4l2tape
