// Where each sample of a linear pixel format lies in the planes of a buffer.

#ifndef V4L2_TAPE_PIXELS_SAMPLE_POSITIONS_H_
#define V4L2_TAPE_PIXELS_SAMPLE_POSITIONS_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "pixels/image.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {

// Fails if a picture of this size is empty or has more than kMaxPixels.
absl::Status CheckSize(uint64_t width, uint64_t height);

// The position of one component (see pixel_layout.h) in a buffer.
struct Place {
  size_t plane = 0;
  uint64_t offset = 0;
  uint64_t stride = 0;
  uint64_t lines = 0;

  uint64_t end() const { return offset + stride * lines; }
};

absl::StatusOr<std::vector<Place>> PlacesIn(const Image& image, const PixelLayout& layout);

// The bit position of one sample in a pixel group, and the pixels that it applies to.
struct Slot {
  char channel;
  uint32_t first_bit;
  uint32_t bits;
  uint32_t first_pixel;
  uint32_t pixels;
};

std::vector<Slot> SlotsOf(const Component& component);

// The position of a channel in its colour model: 0 for R, Y and H, 1 for G, U and S, or else 2.
int IndexOf(char channel);

// The offset in a pixel group of its byte number `byte`, counted from the least significant.
inline size_t ByteOf(const PixelLayout& layout, size_t component, uint32_t byte) {
  return layout.big_endian ? layout.components[component].group_bytes - 1 - byte : byte;
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_SAMPLE_POSITIONS_H_
