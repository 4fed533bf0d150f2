// A video format, in one form for both v4l2_pix_format and v4l2_pix_format_mplane.

#ifndef V4L2_TAPE_PIXELS_IMAGE_H_
#define V4L2_TAPE_PIXELS_IMAGE_H_

#include <optional>
#include <string>
#include <vector>

#include "schema/api/video.pb.h"

namespace v4l2tape {

struct Image {
  struct Plane {
    uint32_t bytesperline = 0;
    uint32_t sizeimage = 0;

    friend auto operator<=>(const Plane&, const Plane&) = default;
  };

  // Returns nullopt if the format's buffer type is not video capture or output.
  static std::optional<Image> Of(const api::Format& format);

  // Writes this format to `pix` or `pix_mp`, whichever format->type() selects.
  void Store(api::Format* format) const;

  // For example, "YUYV 640x480".
  std::string Name() const;

  // Describes the fields that differ, as in "width 640 against 320". Empty if none does.
  std::string Against(const Image& other) const;

  // The name and the printed value of each field.
  std::vector<std::pair<std::string, std::string>> Fields() const;

  friend auto operator<=>(const Image&, const Image&) = default;

  api::PixelFormat pixelformat = {};
  uint32_t width = 0;
  uint32_t height = 0;
  api::Field field = {};
  std::vector<Plane> planes;
  api::Colorspace colorspace = {};
  api::YcbcrEncoding encoding = {};
  api::Quantization quantization = {};
  api::XferFunc xfer_func = {};
  uint32_t flags = 0;
};

inline constexpr uint32_t kPrivMagic = 0xfeedcafe;  // V4L2_PIX_FMT_PRIV_MAGIC

// Whether the type is video capture or output, single- or multi-planar.
bool IsVideo(api::BufType type);

// Whether each buffer holds both the top and the bottom field of an interlaced frame.
bool HasBothFields(api::Field field);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_IMAGE_H_
