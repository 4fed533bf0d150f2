#include "pixels/orientation.h"

#include <libyuv/rotate.h>

namespace v4l2tape {
namespace {

// Returns the Orientation tag of the first directory, or 0.
uint32_t OrientationIn(std::string_view exif) {
  constexpr uint32_t kOrientationTag = 0x112;
  constexpr size_t kEntrySize = 12;
  const bool big_endian = exif.starts_with("MM");
  if (!big_endian && !exif.starts_with("II")) return 0;
  const auto number = [&](size_t at, size_t size) {
    uint32_t value = 0;
    for (size_t i = 0; i < size && at + size <= exif.size(); ++i)
      value = value << 8 | static_cast<uint8_t>(exif[at + (big_endian ? i : size - 1 - i)]);
    return value;
  };
  const size_t directory = number(4, 4);
  for (size_t i = 0; i < number(directory, 2); ++i) {
    const size_t entry = directory + 2 + i * kEntrySize;
    if (number(entry, 2) == kOrientationTag) return number(entry + 8, 2);
  }
  return 0;
}

}  // namespace

Raster TurnUpright(Raster picture, std::string_view exif) {
  const uint32_t orientation = OrientationIn(exif);
  if (orientation < 2 || orientation > 8) return picture;
  // Orientations 5 to 8 are 1 to 4 with rows and columns exchanged first.
  if (orientation >= 5) {
    Raster transposed(picture.height, picture.width, picture.model);
    for (int plane = 0; plane < 3; ++plane) {
      libyuv::TransposePlane(picture.Row(plane), picture.width, transposed.Row(plane),
                             transposed.width, picture.width, picture.height);
    }
    picture = std::move(transposed);
  }
  const uint32_t flips = (orientation - 1) % 4;
  picture.Flip(/*horizontally=*/flips == 1 || flips == 2, /*vertically=*/flips >= 2);
  return picture;
}

}  // namespace v4l2tape
