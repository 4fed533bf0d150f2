// A video format, the same in the single- and the multi-planar API.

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

  // Nothing for a buffer type that has no pixel format.
  static std::optional<Image> Of(const api::Format& format);

  // Sets the member of the union that the format's type selects.
  void Store(api::Format* format) const;

  // "YUYV 640x480"
  std::string Name() const;

  // The fields that differ, as "width 640 against 320". Empty if none does.
  std::string Against(const Image& other) const;

  // Each field's name and text.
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

// Video capture or output, in either API.
bool IsVideo(api::BufType type);

// Whether each buffer holds both fields.
bool HasBothFields(api::Field field);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PIXELS_IMAGE_H_
