#include "pixels/colour.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace v4l2tape {
namespace {

using Triple = std::array<float, 3>;

api::YcbcrEncoding EncodingOf(const Image& image) {
  if (image.encoding != api::V4L2_YCBCR_ENC_DEFAULT) return image.encoding;
  switch (image.colorspace) {
    case api::V4L2_COLORSPACE_REC709:
    case api::V4L2_COLORSPACE_DCI_P3:
      return api::V4L2_YCBCR_ENC_709;
    case api::V4L2_COLORSPACE_BT2020:
      return api::V4L2_YCBCR_ENC_BT2020;
    case api::V4L2_COLORSPACE_SMPTE240M:
      return api::V4L2_YCBCR_ENC_SMPTE240M;
    default:
      return api::V4L2_YCBCR_ENC_601;
  }
}

ColourModel::Matrix MatrixOf(api::YcbcrEncoding encoding) {
  switch (encoding) {
    case api::V4L2_YCBCR_ENC_709:
    case api::V4L2_YCBCR_ENC_XV709:
      return ColourModel::kBt709;
    case api::V4L2_YCBCR_ENC_BT2020:
    case api::V4L2_YCBCR_ENC_BT2020_CONST_LUM:
      return ColourModel::kBt2020;
    case api::V4L2_YCBCR_ENC_SMPTE240M:
      return ColourModel::kSmpte240m;
    default:
      return ColourModel::kBt601;
  }
}

struct Ycbcr {
  explicit Ycbcr(const ColourModel& model) {
    if (model.matrix == ColourModel::kBt709) {
      red = 0.2126F;
      blue = 0.0722F;
    } else if (model.matrix == ColourModel::kBt2020) {
      red = 0.2627F;
      blue = 0.0593F;
    } else if (model.matrix == ColourModel::kSmpte240m) {
      red = 0.212F;
      blue = 0.087F;
    }
    if (!model.full_range) return;
    black = 0;
    luma_scale = chroma_scale = 1;
  }

  Triple ToRgb(const Triple& in) const {
    const float y = (in[0] - black) / luma_scale;
    const float r = y + (in[2] - 128) / chroma_scale * 2 * (1 - red);
    const float b = y + (in[1] - 128) / chroma_scale * 2 * (1 - blue);
    return {r, (y - red * r - blue * b) / (1 - red - blue), b};
  }

  Triple FromRgb(const Triple& in) const {
    const float y = red * in[0] + (1 - red - blue) * in[1] + blue * in[2];
    return {black + y * luma_scale, 128 + (in[2] - y) / (2 * (1 - blue)) * chroma_scale,
            128 + (in[0] - y) / (2 * (1 - red)) * chroma_scale};
  }

  float red = 0.299F;
  float blue = 0.114F;
  float black = 16;
  float luma_scale = 219.F / 255;
  float chroma_scale = 224.F / 255;
};

struct Hsv {
  explicit Hsv(const Image& image)
      : sextant(image.encoding == api::V4L2_HSV_ENC_256 ? 256.F / 6 : 30) {}

  Triple ToRgb(const Triple& in) const {
    const auto channel = [&](float shift) {
      const float k = std::fmod(shift + in[0] / sextant, 6.F);
      return in[2] * (1 - in[1] / 255 * std::clamp(std::min(k, 4 - k), 0.F, 1.F));
    };
    return {channel(5), channel(3), channel(1)};
  }

  Triple FromRgb(const Triple& in) const {
    const auto [least, most] = std::minmax({in[0], in[1], in[2]});
    const float spread = most - least;
    if (spread == 0) return {0, 0, most};
    const float hue = most == in[0]   ? (in[1] - in[2]) / spread
                      : most == in[1] ? 2 + (in[2] - in[0]) / spread
                                      : 4 + (in[0] - in[1]) / spread;
    return {std::floor(std::fmod(hue + 6, 6.F) * sextant), 255 * spread / most, most};
  }

  float sextant;
};

template <typename Convert>
void Apply(std::vector<uint8_t>& pixels, const Convert& convert) {
  for (size_t at = 0; at + 3 <= pixels.size(); at += 3) {
    uint8_t* pixel = &pixels[at];
    const Triple out = convert(Triple{pixel[0] + 0.F, pixel[1] + 0.F, pixel[2] + 0.F});
    for (int i = 0; i < 3; ++i)
      pixel[i] = static_cast<uint8_t>(std::clamp(out[i] + 0.5F, 0.F, 255.F));
  }
}

}  // namespace

ColourModel ColourModelOf(const Image& image, const PixelLayout& layout) {
  if (!layout.Has('Y')) {
    return {ColourModel::kRgb,
            !layout.Has('R') || image.quantization != api::V4L2_QUANTIZATION_LIM_RANGE};
  }
  return {MatrixOf(EncodingOf(image)),
          image.quantization == api::V4L2_QUANTIZATION_DEFAULT
              ? image.colorspace == api::V4L2_COLORSPACE_JPEG || !layout.Has('U')
              : image.quantization == api::V4L2_QUANTIZATION_FULL_RANGE};
}

std::array<float, 3> ConvertColour(const ColourModel& from, const ColourModel& to,
                                   const std::array<float, 3>& colour) {
  const Ycbcr in(from);
  const Ycbcr out(to);
  Triple rgb = from.is_rgb() ? colour : in.ToRgb(colour);
  // RGB has the same two ranges as luma.
  for (float& sample : rgb) {
    if (from.is_rgb()) sample = (sample - in.black) / in.luma_scale;
    if (to.is_rgb()) sample = sample * out.luma_scale + out.black;
  }
  return to.is_rgb() ? rgb : out.FromRgb(rgb);
}

void ToRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels) {
  if (layout.Has('H')) Apply(pixels, [model = Hsv(image)](Triple in) { return model.ToRgb(in); });
  if (layout.Has('Y')) {
    Apply(pixels,
          [model = Ycbcr(ColourModelOf(image, layout))](Triple in) { return model.ToRgb(in); });
  }
}

void FromRgb(const Image& image, const PixelLayout& layout, std::vector<uint8_t>& pixels) {
  if (layout.Has('H')) Apply(pixels, [model = Hsv(image)](Triple in) { return model.FromRgb(in); });
  if (layout.Has('Y')) {
    Apply(pixels,
          [model = Ycbcr(ColourModelOf(image, layout))](Triple in) { return model.FromRgb(in); });
  }
}

}  // namespace v4l2tape
