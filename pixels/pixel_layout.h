// The memory layout of each pixel format in videodev2.h.
//
//   const PixelLayout* nv12 = FindPixelLayout(api::V4L2_PIX_FMT_NV12);
//   nv12->ComponentSizes(1280, 720);  // {921600, 460800}

#ifndef V4L2_TAPE_PIXELS_PIXEL_LAYOUT_H_
#define V4L2_TAPE_PIXELS_PIXEL_LAYOUT_H_

#include <cstdint>
#include <string>
#include <vector>

#include "schema/api/formats.pb.h"

namespace v4l2tape {

// One bit field of a pixel group. A group is the unit that repeats along a line, such as the 4
// bytes for 2 pixels of YUYV. Its samples are listed from the least significant bit up.
struct Sample {
  // R G B, Y U V, H S L (the value of HSV), C (a Bayer colour), A (alpha), or X (anything else).
  char channel = 'X';
  uint32_t bits = 0;
};

// The luma or the only plane of an image, or one of its chroma planes.
struct Component {
  std::vector<Sample> samples;
  uint32_t group_pixels = 1;  // How many pixels of an image line one group covers.
  uint32_t group_bytes = 1;
};

struct PixelLayout {
  enum Kind {
    kLinear,
    kScrambled,  // Sizes are known, but the pixels are tiled or otherwise not in raster order.
    kOpaque,     // A hardware-specific layout, whose fixed size cannot be computed here.
    kCompressed,
  };

  bool has_sizes() const { return kind == kLinear || kind == kScrambled; }
  bool Has(char channel) const;

  uint64_t MinimumStride(uint32_t width) const;

  // The bytes per line of `component`, given those of component 0.
  uint64_t Stride(size_t component, uint64_t first_stride) const;
  uint64_t Lines(size_t component, uint32_t height) const;
  std::vector<uint64_t> ComponentSizes(uint64_t first_stride, uint32_t height) const;

  Kind kind = kLinear;
  std::vector<Component> components;
  uint32_t subsampling_x = 1;
  uint32_t subsampling_y = 1;
  uint32_t tile_bytes = 1;  // The stride is a multiple of this.
  uint32_t tile_lines = 1;
  bool separate_planes = false;  // Each component has its own V4L2 plane, as in NV12M.
  bool big_endian = false;
  std::string bayer;  // The colours of the top left 2x2 block, such as "BGGR". Empty if not Bayer.
};

// Whether this is a coded format for a stateless decoder.
bool IsStateless(api::PixelFormat format);

// Null for a format that schema/api/formats.proto lacks, and for metadata and radio formats.
const PixelLayout* FindPixelLayout(api::PixelFormat format);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_PIXEL_LAYOUT_H_
