#include "pixels/sample_positions.h"

#include <algorithm>
#include <array>

#include "base/status.h"
#include "schema/limits.h"

namespace v4l2tape {

absl::Status CheckSize(uint64_t width, uint64_t height) {
  if (width != 0 && height != 0 && width * height <= kMaxPixels) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat("a picture cannot be ", width, "x", height));
}

absl::StatusOr<std::vector<Place>> PlacesIn(const Image& image, const PixelLayout& layout) {
  RETURN_IF_ERROR(CheckSize(image.width, image.height));
  if (image.planes.size() < (layout.separate_planes ? layout.components.size() : 1)) {
    return absl::InvalidArgumentError(image.Name() + " has too few planes");
  }
  const uint64_t least = layout.MinimumStride(image.width);
  const uint64_t first = std::max<uint64_t>(image.planes[0].bytesperline, least);
  std::vector<Place> places;
  for (size_t i = 0; i < layout.components.size(); ++i) {
    Place place{.stride = layout.Stride(i, first), .lines = layout.Lines(i, image.height)};
    if (layout.separate_planes) {
      place.plane = i;
      place.stride = std::max<uint64_t>(image.planes[i].bytesperline, layout.Stride(i, least));
    } else if (i > 0) {
      place.offset = places.back().end();
    }
    if (place.end() > kMaxPlaneSize)
      return absl::InvalidArgumentError(image.Name() + " is too large");
    places.push_back(place);
  }
  return places;
}

std::vector<Slot> SlotsOf(const Component& component) {
  std::vector<Slot> slots;
  std::array<uint32_t, 128> seen{};
  std::array<uint32_t, 128> total{};
  for (const Sample& sample : component.samples) ++total[sample.channel];
  uint32_t bit = 0;
  for (const Sample& sample : component.samples) {
    const uint32_t pixels = std::max(component.group_pixels / total[sample.channel], 1U);
    if (sample.channel != 'X') {
      slots.push_back({sample.channel, bit, sample.bits, seen[sample.channel]++ * pixels, pixels});
    }
    bit += sample.bits;
  }
  return slots;
}

int IndexOf(char channel) {
  return channel == 'R' || channel == 'Y' || channel == 'H'   ? 0
         : channel == 'G' || channel == 'U' || channel == 'S' ? 1
                                                              : 2;
}

}  // namespace v4l2tape
