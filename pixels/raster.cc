#include "pixels/raster.h"

#include <libyuv/planar_functions.h>
#include <libyuv/scale.h>

#include <algorithm>
#include <array>
#include <cmath>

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

// One output sample of a change of colour model, as a weighted sum of the three input samples.
//
// libyuv has no change between two Y'CbCr models, and makes only BT.601 from RGB. The arithmetic
// has 16 bits, with sums in 1/32 of a level, so that the compiler can vectorise it.
struct WeightedSum {
  WeightedSum(const ColourModel& from, const ColourModel& to, int plane) {
    const float middle = ConvertColour(from, to, {128, 128, 128})[plane];
    for (int i = 0; i < 3; ++i) {
      std::array<float, 3> colour = {128, 128, 128};
      colour[i] += 64;
      weights[i] = static_cast<int16_t>(
          std::lround((ConvertColour(from, to, colour)[plane] - middle) * 128));
    }
    // Each of the three products is rounded down, by half a unit on average.
    constant = static_cast<int16_t>(std::lround((middle + 0.5F) * 32 + 1));
  }

  int16_t Term(int input, uint8_t sample) const {
    return static_cast<int16_t>(static_cast<int16_t>((sample - 128) * 256) * weights[input] >> 16);
  }
  int16_t Rest(uint8_t second, uint8_t third) const {
    return static_cast<int16_t>(constant + Term(1, second) + Term(2, third));
  }
  uint8_t Finish(uint8_t first, int16_t rest) const {
    const auto sum = static_cast<int16_t>(Term(0, first) + rest);
    return static_cast<uint8_t>(std::clamp<int16_t>(static_cast<int16_t>(sum >> 5), 0, 255));
  }

  std::array<int16_t, 3> weights{};  // In units of 1/8192.
  int16_t constant = 0;
};

// `sum` is passed by value in these three, so that writes to a row cannot alias it.
void RestOfRow(WeightedSum sum, const uint8_t* second, const uint8_t* third, int count,
               int16_t* rest) {
  for (int x = 0; x < count; ++x) rest[x] = sum.Rest(second[x], third[x]);
}

void FinishRow(WeightedSum sum, const uint8_t* first, const int16_t* rest, int count,
               uint8_t* __restrict out) {
  for (int x = 0; x < count; ++x) out[x] = sum.Finish(first[x], rest[x]);
}

void FinishRowInPlace(WeightedSum sum, const int16_t* rest, int count, uint8_t* __restrict row) {
  for (int x = 0; x < count; ++x) row[x] = sum.Finish(row[x], rest[x]);
}

void RepeatEach(const std::vector<int16_t>& values, size_t times, std::vector<int16_t>& repeated) {
  repeated.resize(values.size() * times);
  const int16_t* in = values.data();
  int16_t* out = repeated.data();
  if (times == 2) {  // The usual case, in a form that is vectorised.
    for (size_t x = 0; x < values.size(); ++x) out[2 * x] = out[2 * x + 1] = in[x];
  } else {
    for (size_t x = 0; x < values.size(); ++x) std::fill_n(out + x * times, times, in[x]);
  }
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
  const int width = raster.width;
  libyuv::SplitRGBPlane(picture.rgb.data(), 3 * width, raster.Row(0), width, raster.Row(1), width,
                        raster.Row(2), width, width, raster.height);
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

void Raster::ConvertTo(const ColourModel& wanted) {
  if (wanted == model) return;
  if (wanted.is_rgb() && subsampling != Subsampling()) {
    Raster full(width, height, model);
    full.Paste(*this, whole(), whole());
    *this = std::move(full);
  }
  const WeightedSum luma(model, wanted, 0);
  const WeightedSum blue(model, wanted, 1);
  const WeightedSum red(model, wanted, 2);
  const int count = Width(1);
  std::vector<int16_t> luma_rest(count);
  std::vector<int16_t> blue_rest(count);
  std::vector<int16_t> red_rest(count);
  std::vector<int16_t> repeated;
  for (int y = 0; y < Height(1); ++y) {
    RestOfRow(luma, Row(1, y), Row(2, y), count, luma_rest.data());
    RestOfRow(blue, Row(1, y), Row(2, y), count, blue_rest.data());
    RestOfRow(red, Row(1, y), Row(2, y), count, red_rest.data());
    // With subsampling, both models are Y'CbCr, and luma has no weight in the new chroma. So it
    // does not matter that the luma samples are then those of other pixels.
    const int top = y * subsampling.y;
    FinishRow(blue, Row(0, top), blue_rest.data(), count, Row(1, y));
    FinishRow(red, Row(0, top), red_rest.data(), count, Row(2, y));
    if (subsampling.x != 1) RepeatEach(luma_rest, subsampling.x, repeated);
    for (int line = top; line < std::min(top + subsampling.y, height); ++line)
      FinishRowInPlace(luma, (subsampling.x != 1 ? repeated : luma_rest).data(), width,
                       Row(0, line));
  }
  model = wanted;
}

}  // namespace v4l2tape
