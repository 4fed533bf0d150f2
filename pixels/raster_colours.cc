#include "pixels/raster_colours.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace v4l2tape {
namespace {

using WeightedSum = LineConverter::WeightedSum;

std::array<WeightedSum, 3> SumsFor(const ColourModel& from, const ColourModel& to) {
  const std::array<float, 3> middle = ConvertColour(from, to, {128, 128, 128});
  std::array<WeightedSum, 3> sums;
  for (int plane = 0; plane < 3; ++plane) {
    for (int input = 0; input < 3; ++input) {
      std::array<float, 3> colour = {128, 128, 128};
      colour[input] += 64;
      const float change = ConvertColour(from, to, colour)[plane] - middle[plane];
      sums[plane].weights[input] = static_cast<int16_t>(std::lround(change * 128));
    }
    // Each of the three terms is rounded down, by half a unit on average.
    sums[plane].constant = static_cast<int16_t>(std::lround((middle[plane] + 0.5F) * 32 + 1));
  }
  return sums;
}

// Clang does not vectorise plain loops with 16-bit products, so these work on eight at a time.
constexpr size_t kLanes = 8;
using Lanes = int16_t __attribute__((vector_size(2 * kLanes)));
using ByteLanes = uint8_t __attribute__((vector_size(kLanes)));

// Calls step(x, size) for each group of samples. Only the last group has fewer than kLanes.
template <typename Step>
void ForEachGroup(size_t count, const Step& step) {
  size_t x = 0;
  for (; x + kLanes <= count; x += kLanes) step(x, std::integral_constant<size_t, kLanes>());
  if (x != count) step(x, count - x);
}

// The weight is applied a byte at a time, so that no product needs over 16 bits.
Lanes Term(int16_t weight, const uint8_t* samples, size_t size) {
  ByteLanes bytes{};
  std::memcpy(&bytes, samples, size);
  const Lanes centred = __builtin_convertvector(bytes, Lanes) - 128;
  return centred * static_cast<int16_t>(weight >> 8) +
         (centred * static_cast<int16_t>(weight & 255) >> 8);
}

// Sums all but the first term for each chroma sample of a line, and stores it kRepeats times.
template <size_t kRepeats>
void StartSums(const WeightedSum sum, const Raster& raster, int chroma_line,
               std::vector<int16_t>& partial_sums) {
  const size_t count = raster.Width(1);
  partial_sums.resize((count + kLanes) * kRepeats);
  const uint8_t* const second = raster.Row(1, chroma_line);
  const uint8_t* const third = raster.Row(2, chroma_line);
  ForEachGroup(count, [=, out = partial_sums.data()](size_t x, auto size) {
    const Lanes sums = sum.constant + Term(sum.weights[1], second + x, size) +
                       Term(sum.weights[2], third + x, size);
    if constexpr (kRepeats == 1) {
      std::memcpy(out + x, &sums, sizeof sums);
    } else if constexpr (kRepeats == 2) {
      const auto twice =
          __builtin_shufflevector(sums, sums, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7);
      std::memcpy(out + 2 * x, &twice, sizeof twice);
    } else {
      for (size_t i = 0; i < size; ++i)
        std::fill_n(out + (x + i) * kRepeats, kRepeats, int16_t{sums[i]});
    }
  });
}

void StartSumsOfPixels(const WeightedSum& sum, const Raster& raster, int chroma_line,
                       std::vector<int16_t>& partial_sums) {
  if (raster.subsampling.x == 1) return StartSums<1>(sum, raster, chroma_line, partial_sums);
  if (raster.subsampling.x == 2) return StartSums<2>(sum, raster, chroma_line, partial_sums);
  StartSums<4>(sum, raster, chroma_line, partial_sums);
}

// `out` may be `first`.
void FinishSums(int16_t weight, const uint8_t* first, const int16_t* partial_sums, size_t count,
                uint8_t* out) {
  ForEachGroup(count, [=](size_t x, auto size) {
    Lanes levels;
    std::memcpy(&levels, partial_sums + x, sizeof levels);
    levels = (levels + Term(weight, first + x, size)) >> 5;
    levels = levels > 0 ? levels : 0;
    const auto bytes = __builtin_convertvector(levels < 255 ? levels : 255, ByteLanes);
    std::memcpy(out + x, &bytes, size);
  });
}

}  // namespace

void ConvertColours(const ColourModel& wanted, Raster& raster) {
  if (wanted == raster.model) return;
  const std::array<WeightedSum, 3> sums = SumsFor(raster.model, wanted);
  std::array<std::vector<int16_t>, 3> partial_sums;
  for (int y = 0; y < raster.Height(1); ++y) {
    StartSumsOfPixels(sums[0], raster, y, partial_sums[0]);
    for (const int plane : {1, 2}) StartSums<1>(sums[plane], raster, y, partial_sums[plane]);
    // With subsampling, both models are Y'CbCr, and luma has no weight in the new chroma. So it
    // does not matter that the luma samples are then those of other pixels.
    const int top = y * raster.subsampling.y;
    for (const int plane : {1, 2}) {
      FinishSums(sums[plane].weights[0], raster.Row(0, top), partial_sums[plane].data(),
                 raster.Width(1), raster.Row(plane, y));
    }
    for (int line = top; line < std::min(top + raster.subsampling.y, raster.height); ++line) {
      FinishSums(sums[0].weights[0], raster.Row(0, line), partial_sums[0].data(), raster.width,
                 raster.Row(0, line));
    }
  }
  raster.model = wanted;
}

LineConverter::LineConverter(const Raster& raster, const ColourModel& wanted)
    : raster_(raster), sums_(SumsFor(raster.model, wanted)), line_(raster.width, 1, wanted) {}

const Raster& LineConverter::Line(int y) {
  const int chroma_line = y / raster_.subsampling.y;
  for (int plane = 0; plane < 3; ++plane) {
    if (chroma_line != chroma_line_)
      StartSumsOfPixels(sums_[plane], raster_, chroma_line, partial_sums_[plane]);
    FinishSums(sums_[plane].weights[0], raster_.Row(0, y), partial_sums_[plane].data(),
               raster_.width, line_.Row(plane));
  }
  chroma_line_ = chroma_line;
  return line_;
}

}  // namespace v4l2tape
