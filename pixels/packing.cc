#include "pixels/packing.h"

#include <libyuv/planar_functions.h>
#include <turbojpeg.h>

#include <algorithm>
#include <array>
#include <bit>
#include <memory>

#include "base/status.h"
#include "pixels/raster_colours.h"
#include "pixels/sample_positions.h"

namespace v4l2tape {
namespace {

// The rows of a raster's three planes that belong to one line of pixels.
using Rows = std::array<const uint8_t*, 3>;

// The channels of a component in the order of their bytes, such as "YUYV". Empty if some sample is
// not one byte.
std::string ByteChannels(const Component& component) {
  std::string channels;
  for (const Sample& sample : component.samples) {
    if (sample.bits != 8) return "";
    channels += sample.channel;
  }
  return channels;
}

// Packs 4:2:2 in which luma and chroma alternate.
void PackPairs(const std::string& channels, const Rows& rows, int width, uint64_t room,
               uint8_t* out) {
  const bool luma_first = channels[0] == 'Y';
  const int first = IndexOf(channels[luma_first ? 1 : 0]);
  const auto pack = luma_first ? libyuv::I422ToYUY2 : libyuv::I422ToUYVY;
  const int even = width / 2 * 2;
  pack(rows[0], 0, rows[first], 0, rows[3 - first], 0, out, 0, even, 1);
  // An odd width ends in half a group, and the line may have room for only that half.
  for (uint64_t at = 2 * even; even != width && at < std::min<uint64_t>(room, 2 * even + 4); ++at) {
    const int plane = IndexOf(channels[at % 4]);
    out[at] = rows[plane][plane == 0 ? even : even / 2];
  }
}

// Packs one line of a common layout with libyuv, and returns false for any other. The rows must
// have the layout's own horizontal subsampling.
bool PackCommonLine(const std::string& channels, const Rows& rows, const Raster& raster,
                    uint64_t room, uint8_t* out) {
  const auto row = [&](int byte) { return rows[IndexOf(channels[byte])]; };
  const int width = raster.width;
  const int chroma = raster.Width(1);
  if (channels == "Y" || channels == "U" || channels == "V") {
    std::copy_n(row(0), std::min<uint64_t>(channels == "Y" ? width : chroma, room), out);
  } else if ((channels == "UV" || channels == "VU") && room >= 2 * static_cast<uint64_t>(chroma)) {
    libyuv::MergeUVPlane(row(0), 0, row(1), 0, out, 0, chroma, 1);
  } else if (channels == "YUYV" || channels == "YVYU" || channels == "UYVY" || channels == "VYUY") {
    PackPairs(channels, rows, width, room, out);
  } else if (channels == "RGB" || channels == "BGR" || channels == "YUV") {
    libyuv::MergeRGBPlane(row(0), 0, row(1), 0, row(2), 0, out, 0, width, 1);
  } else if (channels == "BGRA" || channels == "RGBA") {
    libyuv::MergeARGBPlane(row(2), 0, row(1), 0, row(0), 0, nullptr, 0, out, 0, width, 1);
  } else {
    return false;
  }
  return true;
}

// Adds the bits of one slot to each group of a line, which starts as zeros.
void PackSlot(const PixelLayout& layout, size_t component, const Slot& slot, const Rows& rows,
              const Raster& raster, uint32_t y, uint64_t room, uint8_t* out) {
  const uint32_t group_pixels = layout.components[component].group_pixels;
  const uint32_t group_bytes = layout.components[component].group_bytes;
  const auto plane = [&](uint32_t x) {
    return IndexOf(slot.channel == 'C' ? layout.bayer[y % 2 * 2 + x] : slot.channel);
  };
  const std::array<const uint8_t*, 2> by_parity = {rows[plane(0)], rows[plane(1)]};
  const int x_shift =
      plane(0) == 0 ? 0 : std::countr_zero(static_cast<unsigned>(raster.subsampling.x));
  const uint32_t opaque = slot.channel == 'A' ? 255 : 0;
  const uint32_t unused_bits = 16 - slot.bits;
  const uint32_t first_bit = slot.first_bit % 8;
  const uint64_t end = std::min<uint64_t>(raster.width, room / group_bytes * group_pixels);
  for (uint32_t shift = 0; shift < first_bit + slot.bits; shift += 8) {
    size_t at = ByteOf(layout, component, (slot.first_bit + shift) / 8);
    for (uint32_t x = slot.first_pixel; x < end; x += group_pixels, at += group_bytes) {
      const uint32_t value = by_parity[x % 2][x >> x_shift] | opaque;
      out[at] |= value * 0x101 >> unused_bits << first_bit >> shift;
    }
  }
}

Raster Resampled(const Raster& raster, Subsampling subsampling) {
  Raster resampled(raster.width, raster.height, raster.model, subsampling);
  resampled.Paste(raster, raster.whole(), raster.whole());
  return resampled;
}

// `raster` has the subsampling that SubsamplingOf gives for JPEG.
absl::Status PackJpeg(const Image& image, const Raster& raster, std::string& jpeg) {
  const std::unique_ptr<void, int (*)(tjhandle)> codec(tjInitCompress(), tjDestroy);
  const uint64_t room = image.planes.empty() ? 0 : image.planes[0].sizeimage;
  Rows planes = {raster.Row(0), raster.Row(1), raster.Row(2)};
  const int strides[] = {raster.Width(0), raster.Width(1), raster.Width(2)};
  for (const int quality : {kJpegQuality, 60, 30, 10, 1}) {
    unsigned char* bytes = nullptr;
    unsigned long size = 0;
    const int result =
        tjCompressFromYUVPlanes(codec.get(), planes.data(), raster.width, strides, raster.height,
                                TJSAMP_422, &bytes, &size, quality, 0);
    const std::unique_ptr<unsigned char, void (*)(unsigned char*)> owner(bytes, tjFree);
    if (result != 0) return absl::InvalidArgumentError(tjGetErrorStr2(codec.get()));
    jpeg.assign(reinterpret_cast<char*>(bytes), size);
    if (size <= room || room == 0) return absl::OkStatus();
  }
  return absl::OutOfRangeError(absl::StrCat("the picture takes ", jpeg.size(), " bytes in ",
                                            image.Name(), ", and a buffer holds only ", room));
}

// The lines of `raster` pass through `converter`, unless that is null.
absl::Status PackLines(const Image& image, const Raster& raster, LineConverter* converter,
                       std::vector<std::string>& planes) {
  const PixelLayout& layout = *FindPixelLayout(image.pixelformat);
  ASSIGN_OR_RETURN(const std::vector<Place> places, PlacesIn(image, layout));
  planes.resize(places.back().plane + 1);
  for (const Place& place : places) {
    if (planes[place.plane].size() < place.end()) planes[place.plane].resize(place.end());
  }
  const bool chroma_matches = !layout.Has('U') || raster.subsampling.x == SubsamplingOf(image).x;
  for (size_t i = 0; i < places.size(); ++i) {
    const Place& place = places[i];
    const std::string channels = chroma_matches ? ByteChannels(layout.components[i]) : "";
    const std::vector<Slot> slots = SlotsOf(layout.components[i]);
    for (uint32_t line = 0; line < place.lines; ++line) {
      const int y = static_cast<int>(i == 0 ? line : line * layout.subsampling_y);
      const Raster& from = converter != nullptr ? converter->Line(y) : raster;
      const int luma_y = converter != nullptr ? 0 : y;
      const int chroma_y = luma_y / from.subsampling.y;
      const Rows rows = {from.Row(0, luma_y), from.Row(1, chroma_y), from.Row(2, chroma_y)};
      auto* const out =
          reinterpret_cast<uint8_t*>(&planes[place.plane][place.offset + line * place.stride]);
      if (PackCommonLine(channels, rows, from, place.stride, out)) continue;
      std::fill_n(out, place.stride, 0);
      for (const Slot& slot : slots) PackSlot(layout, i, slot, rows, from, y, place.stride, out);
    }
  }
  return absl::OkStatus();
}

}  // namespace

bool IsJpeg(api::PixelFormat format) {
  return format == api::V4L2_PIX_FMT_MJPEG || format == api::V4L2_PIX_FMT_JPEG;
}

ColourModel ColourModelOf(const Image& image) {
  if (IsJpeg(image.pixelformat)) return {ColourModel::kBt601, /*full_range=*/true};
  return ColourModelOf(image, *FindPixelLayout(image.pixelformat));
}

Subsampling SubsamplingOf(const Image& image) {
  if (IsJpeg(image.pixelformat)) return {2, 1};
  const PixelLayout& layout = *FindPixelLayout(image.pixelformat);
  for (const Component& component : layout.components) {
    for (const Slot& slot : SlotsOf(component)) {
      if (slot.channel == 'U')
        return {static_cast<int>(slot.pixels), static_cast<int>(layout.subsampling_y)};
    }
  }
  return {};
}

absl::Status PackFrame(const Image& image, const Raster& raster, std::vector<std::string>& planes) {
  const PixelLayout& layout = *FindPixelLayout(image.pixelformat);
  if (const ColourModel model = ColourModelOf(image); raster.model != model) {
    if (model.is_rgb() && !layout.Has('H')) {
      LineConverter converter(raster, model);
      return PackLines(image, raster, &converter, planes);
    }
    Raster converted = model.is_rgb() ? Resampled(raster, {}) : raster;
    ConvertColours(model, converted);
    return PackFrame(image, converted, planes);
  }
  const bool is_jpeg = IsJpeg(image.pixelformat);
  // PackSamples repeats chroma lines by itself, and a grey format uses none.
  const Subsampling stored = SubsamplingOf(image);
  if (is_jpeg ? raster.subsampling != stored
              : layout.Has('U') &&
                    (raster.subsampling.x != stored.x || raster.subsampling.y < stored.y)) {
    return PackFrame(image, Resampled(raster, stored), planes);
  }
  if (is_jpeg) {
    planes.resize(1);
    return PackJpeg(image, raster, planes[0]);
  }
  if (!layout.Has('H')) return PackSamples(image, raster, planes);
  ASSIGN_OR_RETURN(planes, EncodeFrame(image, raster.ToPicture()));
  return absl::OkStatus();
}

absl::Status PackSamples(const Image& image, const Raster& raster,
                         std::vector<std::string>& planes) {
  return PackLines(image, raster, /*converter=*/nullptr, planes);
}

}  // namespace v4l2tape
