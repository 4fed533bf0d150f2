#include "pixels/picture.h"

#include <png.h>
#include <turbojpeg.h>

#include <algorithm>
#include <memory>

#include "base/status.h"
#include "pixels/colour.h"
#include "pixels/packing.h"
#include "pixels/pixel_layout.h"
#include "pixels/sample_positions.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using JpegCodec = std::unique_ptr<void, int (*)(tjhandle)>;

absl::StatusOr<Picture> DecodeJpeg(const std::string& jpeg) {
  const JpegCodec codec(tjInitDecompress(), tjDestroy);
  const auto* bytes = reinterpret_cast<const unsigned char*>(jpeg.data());
  const auto failure = [&] {
    return absl::InvalidArgumentError(absl::StrCat("bad JPEG: ", tjGetErrorStr2(codec.get())));
  };
  int width = 0;
  int height = 0;
  int unused = 0;
  if (tjDecompressHeader3(codec.get(), bytes, jpeg.size(), &width, &height, &unused, &unused) !=
      0) {
    return failure();
  }
  RETURN_IF_ERROR(CheckSize(width, height));
  Picture picture(width, height);
  if (tjDecompress2(codec.get(), bytes, jpeg.size(), picture.rgb.data(), width, 0, height, TJPF_RGB,
                    TJFLAG_LIMITSCANS) != 0 &&
      tjGetErrorCode(codec.get()) == TJERR_FATAL) {
    return failure();
  }
  return picture;
}

// Calls visit(group's offset in its plane, component, slot, x, y, lines covered) for each sample.
template <typename Visit>
void ForEachSample(const Image& image, const PixelLayout& layout, const std::vector<Place>& places,
                   const Visit& visit) {
  for (size_t i = 0; i < places.size(); ++i) {
    const Component& component = layout.components[i];
    const std::vector<Slot> slots = SlotsOf(component);
    const uint32_t lines = i == 0 ? 1 : layout.subsampling_y;
    for (uint32_t line = 0; line < places[i].lines; ++line) {
      for (uint32_t x = 0, at = 0;
           x < image.width && at + component.group_bytes <= places[i].stride;
           x += component.group_pixels, at += component.group_bytes) {
        for (const Slot& slot : slots) {
          if (x + slot.first_pixel >= image.width) continue;
          visit(places[i].offset + line * places[i].stride + at, i, slot, x + slot.first_pixel,
                line * lines, lines);
        }
      }
    }
  }
}

}  // namespace

Picture Picture::Scaled(uint32_t new_width, uint32_t new_height) const {
  Picture scaled(new_width, new_height);
  for (uint32_t y = 0; y < new_height; ++y) {
    for (uint32_t x = 0; x < new_width; ++x) {
      std::copy_n(At((2 * uint64_t{x} + 1) * width / 2 / new_width,
                     (2 * uint64_t{y} + 1) * height / 2 / new_height),
                  3, scaled.At(x, y));
    }
  }
  return scaled;
}

Picture TestPattern(uint32_t width, uint32_t height, size_t step, size_t steps) {
  constexpr uint8_t kBars[8][3] = {{191, 191, 191}, {191, 191, 0}, {0, 191, 191}, {0, 191, 0},
                                   {191, 0, 191},   {191, 0, 0},   {0, 0, 191},   {0, 0, 0}};
  Picture picture(width, height);
  for (uint32_t y = 0; y < height; ++y) {
    for (uint32_t x = 0; x < width; ++x) {
      if (y < height - height / 8) {
        std::copy_n(kBars[size_t{x} * 8 / width], 3, picture.At(x, y));
      } else {
        std::fill_n(picture.At(x, y), 3, x * steps / width == step ? 255 : 32);
      }
    }
  }
  return picture;
}

bool IsDrawable(api::PixelFormat format) {
  const PixelLayout* layout = FindPixelLayout(format);
  return IsJpeg(format) || (layout != nullptr && layout->kind == PixelLayout::kLinear);
}

absl::StatusOr<Picture> DecodeFrame(const Image& image, const std::vector<std::string>& planes) {
  if (!IsDrawable(image.pixelformat) || planes.empty()) {
    return absl::UnimplementedError("there is no decoder for " + ConstantText(image.pixelformat));
  }
  if (IsJpeg(image.pixelformat)) return DecodeJpeg(planes[0]);
  const PixelLayout& layout = *FindPixelLayout(image.pixelformat);
  ASSIGN_OR_RETURN(const std::vector<Place> places, PlacesIn(image, layout));
  for (const Place& place : places) {
    if (place.plane >= planes.size() || planes[place.plane].size() < place.end()) {
      return absl::InvalidArgumentError("the frame is too short for " + image.Name());
    }
  }
  Picture picture(image.width, image.height);
  std::fill(picture.rgb.begin(), picture.rgb.end(), 128);
  ForEachSample(image, layout, places,
                [&](size_t group, size_t component, const Slot& slot, uint32_t x, uint32_t y,
                    uint32_t lines) {
                  if (slot.channel == 'A') return;
                  const std::string& plane = planes[places[component].plane];
                  uint32_t word = 0;
                  for (uint32_t byte = slot.first_bit / 8, shift = 0;
                       byte * 8 < slot.first_bit + slot.bits; ++byte, shift += 8) {
                    word |= static_cast<uint8_t>(plane[group + ByteOf(layout, component, byte)])
                            << shift;
                  }
                  const uint32_t top = (1U << slot.bits) - 1;
                  const uint32_t raw = word >> slot.first_bit % 8 & top;
                  const bool chroma = slot.channel == 'U' || slot.channel == 'V';
                  const uint32_t value = slot.bits >= 8 ? raw >> (slot.bits - 8)
                                         : chroma       ? raw << (8 - slot.bits)
                                                        : raw * 255 / top;
                  char channel = slot.channel;
                  uint32_t pixels = slot.pixels;
                  // A Bayer sample sets its channel in all four pixels of its 2x2 block.
                  if (channel == 'C') {
                    channel = layout.bayer[y % 2 * 2 + x % 2];
                    x -= x % 2;
                    y -= y % 2;
                    pixels = lines = 2;
                  }
                  for (uint32_t v = y; v < std::min(y + lines, image.height); ++v) {
                    for (uint32_t u = x; u < std::min(x + pixels, image.width); ++u) {
                      picture.At(u, v)[IndexOf(channel)] = value;
                    }
                  }
                });
  ToRgb(image, layout, picture.rgb);
  return picture;
}

absl::StatusOr<std::vector<std::string>> EncodeFrame(const Image& image, const Picture& picture) {
  if (!IsDrawable(image.pixelformat)) {
    return absl::UnimplementedError("there is no encoder for " + ConstantText(image.pixelformat));
  }
  if (IsJpeg(image.pixelformat)) {
    ASSIGN_OR_RETURN(std::string jpeg, EncodeJpeg(picture));
    return std::vector{std::move(jpeg)};
  }
  const PixelLayout& layout = *FindPixelLayout(image.pixelformat);
  Picture native = picture;
  FromRgb(image, layout, native.rgb);
  std::vector<std::string> planes;
  RETURN_IF_ERROR(PackSamples(image, Raster::Of(native), planes));
  return planes;
}

absl::StatusOr<std::string> EncodeJpeg(const Picture& picture) {
  const JpegCodec codec(tjInitCompress(), tjDestroy);
  const int width = static_cast<int>(picture.width);
  const int height = static_cast<int>(picture.height);
  unsigned char* bytes = nullptr;
  unsigned long size = 0;
  const int result = tjCompress2(codec.get(), picture.rgb.data(), width, 0, height, TJPF_RGB,
                                 &bytes, &size, TJSAMP_422, kJpegQuality, 0);
  const std::unique_ptr<unsigned char, void (*)(unsigned char*)> owner(bytes, tjFree);
  if (result != 0) return absl::InvalidArgumentError(tjGetErrorStr2(codec.get()));
  return std::string(reinterpret_cast<char*>(bytes), size);
}

absl::StatusOr<std::string> EncodePng(const Picture& picture) {
  png_image header{.version = PNG_IMAGE_VERSION,
                   .width = picture.width,
                   .height = picture.height,
                   .format = PNG_FORMAT_RGB,
                   .flags = PNG_IMAGE_FLAG_FAST};
  png_alloc_size_t size = PNG_IMAGE_PNG_SIZE_MAX(header);
  std::string bytes(size, '\0');
  if (png_image_write_to_memory(&header, bytes.data(), &size, 0, picture.rgb.data(), 0, nullptr) ==
      0) {
    return absl::InternalError(header.message);
  }
  bytes.resize(size);
  return bytes;
}

}  // namespace v4l2tape
