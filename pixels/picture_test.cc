#include "pixels/picture.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {
namespace {

using testing::ElementsAre;

std::vector<api::PixelFormat> AllPixelFormats() {
  std::vector<api::PixelFormat> formats;
  for (int i = 0; i < api::PixelFormat_descriptor()->value_count(); ++i) {
    const auto& value = *api::PixelFormat_descriptor()->value(i);
    if (value.name().starts_with("V4L2_PIX_FMT_"))
      formats.push_back(api::PixelFormat(value.number()));
  }
  return formats;
}

TEST(PixelLayout, EveryFormatOfTheHeaderHasOne) {
  EXPECT_GT(AllPixelFormats().size(), 230U);
  for (const api::PixelFormat format : AllPixelFormats()) {
    EXPECT_NE(FindPixelLayout(format), nullptr) << api::PixelFormat_Name(format);
  }
}

std::vector<uint64_t> Sizes(api::PixelFormat format, uint32_t width, uint32_t height) {
  const PixelLayout& layout = *FindPixelLayout(format);
  return layout.ComponentSizes(layout.MinimumStride(width), height);
}

TEST(PixelLayout, GivesTheSizesOfTheSpecification) {
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_NV12, 1280, 720), ElementsAre(921600, 460800));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_NV24, 4, 4), ElementsAre(16, 32));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_P010, 4, 4), ElementsAre(32, 16));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_YUV410, 4, 4), ElementsAre(16, 1, 1));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_YUV411P, 4, 4), ElementsAre(16, 4, 4));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_NV15_4L4, 4, 4), ElementsAre(20, 10));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_NV15, 4, 4), ElementsAre(20, 10));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_NV20, 4, 4), ElementsAre(20, 20));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_Y16I, 4, 4), ElementsAre(64));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_RAW_CRU10, 60, 1), ElementsAre(80));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_RAW_CRU20, 60, 1), ElementsAre(160));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_SRGGB10P, 4, 4), ElementsAre(20));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_SRGGB14P, 4, 4), ElementsAre(28));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_Y41P, 8, 4), ElementsAre(48));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_IPU3_SBGGR10, 50, 1), ElementsAre(64));
}

using Rgb = std::array<uint8_t, 3>;

Picture PictureOf(uint32_t width, const std::vector<Rgb>& pixels) {
  Picture picture(width, pixels.size() / width);
  for (size_t i = 0; i < pixels.size(); ++i) std::copy_n(pixels[i].begin(), 3, &picture.rgb[3 * i]);
  return picture;
}

// With no padding.
Image ImageOf(api::PixelFormat format, uint32_t width, uint32_t height) {
  return {format, width, height, {}, std::vector<Image::Plane>(3)};
}

// What a sample can lose, of 255 levels, if it is narrower than a byte.
double Loss(const PixelLayout& layout, std::string_view channels) {
  double loss = 0;
  for (const Component& component : layout.components) {
    for (const Sample& sample : component.samples) {
      if (sample.bits >= 8 || channels.find(sample.channel) == std::string_view::npos) continue;
      loss = std::max(loss, 256.0 / (1 << sample.bits) - 1);
    }
  }
  return loss;
}

// How far a channel of RGB can be off after a round trip. Each conversion rounds by half a level.
double Tolerance(const PixelLayout& layout, int channel) {
  // In a flat block, JPEG adds only the rounding of the mean to that of Y'CbCr.
  if (layout.kind == PixelLayout::kCompressed) return 3;
  if (layout.Has('H')) return 255.0 / 30 + 1;  // A sixth of the circle has 30 hues.
  if (layout.Has('U')) {
    constexpr double kChromaGain[] = {1.402, 0.3441 + 0.7141, 1.772};
    return (Loss(layout, "Y") + 0.5) * 255 / 219 +
           (Loss(layout, "UV") + 0.5) * 255 / 224 * kChromaGain[channel] + 0.5;
  }
  if (layout.Has('Y')) return Loss(layout, "Y") + 0.5;
  return Loss(layout, std::string(1, "RGB"[channel]));
}

TEST(Picture, SurvivesEveryDrawableFormatWithPadding) {
  constexpr Rgb kQuarters[2][2] = {{{220, 40, 90}, {30, 180, 250}},
                                   {{99, 201, 7}, {141, 141, 141}}};
  std::vector<Rgb> pixels(size_t{32} * 16);
  for (size_t i = 0; i < pixels.size(); ++i) pixels[i] = kQuarters[i / 32 / 8][i % 32 / 16];
  const Picture picture = PictureOf(32, pixels);
  int drawable = 0;
  for (const api::PixelFormat format : AllPixelFormats()) {
    if (!IsDrawable(format)) continue;
    ++drawable;
    const PixelLayout& layout = *FindPixelLayout(format);
    const Image image{format, 32, 16, {}, std::vector<Image::Plane>(3, {.bytesperline = 320})};
    const Picture back = *DecodeFrame(image, *EncodeFrame(image, picture));
    const bool grey = layout.Has('Y') && !layout.Has('U');
    for (int channel = 0; channel < 3; ++channel) {
      double worst = 0;
      for (size_t i = 0; i < pixels.size(); ++i) {
        // JPEG's decoder blends the chroma of neighbours.
        if (layout.kind == PixelLayout::kCompressed && (i % 32 == 15 || i % 32 == 16)) continue;
        const auto [r, g, b] = pixels[i];
        const double expected = grey ? 0.299 * r + 0.587 * g + 0.114 * b : pixels[i][channel];
        worst = std::max(worst, std::abs(back.rgb[3 * i + channel] - expected));
      }
      EXPECT_LE(worst, Tolerance(layout, channel))
          << api::PixelFormat_Name(format) << ", channel " << channel;
    }
  }
  EXPECT_GE(drawable, 142);
}

// A round trip cannot show a mistake that both directions share. The tests below take each
// direction alone, against the standards and the V4L2 specification.

using Matrix = std::array<std::array<double, 3>, 3>;

struct Standard {
  Matrix from_rgb;
  Matrix to_rgb;
};

constexpr Standard kBt601 = {
    {{{0.299, 0.587, 0.114}, {-0.1687, -0.3313, 0.5}, {0.5, -0.4187, -0.0813}}},
    {{{1, 0, 1.402}, {1, -0.3441, -0.7141}, {1, 1.772, 0}}}};
constexpr Standard kBt709 = {
    {{{0.2126, 0.7152, 0.0722}, {-0.1146, -0.3854, 0.5}, {0.5, -0.4542, -0.0458}}},
    {{{1, 0, 1.5748}, {1, -0.1873, -0.4681}, {1, 1.8556, 0}}}};
constexpr Standard kBt2020 = {
    {{{0.2627, 0.678, 0.0593}, {-0.1396, -0.3604, 0.5}, {0.5, -0.4598, -0.0402}}},
    {{{1, 0, 1.4746}, {1, -0.1646, -0.5714}, {1, 1.8814, 0}}}};
constexpr Standard kSmpte240m = {
    {{{0.212, 0.701, 0.087}, {-0.1161, -0.3839, 0.5}, {0.5, -0.4448, -0.0552}}},
    {{{1, 0, 1.576}, {1, -0.2266, -0.4766}, {1, 1.826, 0}}}};

// Takes a lattice through the whole cube first as RGB, and then as Y'CbCr.
void ExpectStandard(api::Colorspace colorspace, api::YcbcrEncoding encoding,
                    api::Quantization quantization, const Standard& standard, bool full_range) {
  SCOPED_TRACE(api::Colorspace_Name(colorspace) + " " + api::YcbcrEncoding_Name(encoding) + " " +
               api::Quantization_Name(quantization));
  Picture lattice(64, 64);
  for (size_t i = 0; i < lattice.rgb.size(); ++i) lattice.rgb[i] = (i / 3 >> i % 3 * 4 & 15) * 17;
  Image image = ImageOf(api::V4L2_PIX_FMT_YUV24, 64, 64);
  image.colorspace = colorspace;
  image.encoding = encoding;
  image.quantization = quantization;
  const std::string encoded = EncodeFrame(image, lattice)->at(0);
  const Picture decoded =
      *DecodeFrame(image, {std::string(lattice.rgb.begin(), lattice.rgb.end())});

  const double zero[] = {full_range ? 0.0 : 16.0, 128, 128};
  const auto scale = [&](int i) { return full_range ? 1 : (i == 0 ? 219.0 : 224.0) / 255; };
  const auto error = [](uint8_t got, double exact) {
    return std::abs(got - std::clamp(exact, 0.0, 255.0));
  };
  double encoding_error = 0;
  double decoding_error = 0;
  for (size_t at = 0; at < lattice.rgb.size(); at += 3) {
    for (int row = 0; row < 3; ++row) {
      double ycbcr = zero[row];
      double rgb = 0;
      for (int i = 0; i < 3; ++i) {
        ycbcr += standard.from_rgb[row][i] * lattice.rgb[at + i] * scale(row);
        rgb += standard.to_rgb[row][i] * (lattice.rgb[at + i] - zero[i]) / scale(i);
      }
      encoding_error = std::max(encoding_error, error(encoded.at(at + row), ycbcr));
      decoding_error = std::max(decoding_error, error(decoded.rgb[at + row], rgb));
    }
  }
  constexpr double kRounding = 0.53;  // Of the result, and of the matrices to four places.
  EXPECT_LE(encoding_error, kRounding);
  EXPECT_LE(decoding_error, kRounding);
}

TEST(Colour, FollowsTheEncodingAndTheRangeThatTheFormatNames) {
  for (const auto& [encoding, standard] : {std::pair{api::V4L2_YCBCR_ENC_601, kBt601},
                                           {api::V4L2_YCBCR_ENC_SYCC, kBt601},
                                           {api::V4L2_YCBCR_ENC_709, kBt709},
                                           {api::V4L2_YCBCR_ENC_BT2020, kBt2020},
                                           {api::V4L2_YCBCR_ENC_SMPTE240M, kSmpte240m}}) {
    for (const auto colorspace : {api::V4L2_COLORSPACE_JPEG, api::V4L2_COLORSPACE_REC709}) {
      ExpectStandard(colorspace, encoding, api::V4L2_QUANTIZATION_LIM_RANGE, standard, false);
      ExpectStandard(colorspace, encoding, api::V4L2_QUANTIZATION_FULL_RANGE, standard, true);
    }
  }
  // The extended gamuts have only the limited range.
  ExpectStandard(api::V4L2_COLORSPACE_REC709, api::V4L2_YCBCR_ENC_XV601, {}, kBt601, false);
  ExpectStandard(api::V4L2_COLORSPACE_REC709, api::V4L2_YCBCR_ENC_XV709, {}, kBt709, false);
}

// As V4L2_MAP_YCBCR_ENC_DEFAULT and V4L2_MAP_QUANTIZATION_DEFAULT do.
TEST(Colour, TakesItsDefaultsFromTheColorspace) {
  for (const auto& [colorspace, standard] : {std::pair{api::V4L2_COLORSPACE_DEFAULT, kBt601},
                                             {api::V4L2_COLORSPACE_SMPTE170M, kBt601},
                                             {api::V4L2_COLORSPACE_SRGB, kBt601},
                                             {api::V4L2_COLORSPACE_JPEG, kBt601},
                                             {api::V4L2_COLORSPACE_REC709, kBt709},
                                             {api::V4L2_COLORSPACE_DCI_P3, kBt709},
                                             {api::V4L2_COLORSPACE_BT2020, kBt2020},
                                             {api::V4L2_COLORSPACE_SMPTE240M, kSmpte240m}}) {
    ExpectStandard(colorspace, {}, {}, standard, colorspace == api::V4L2_COLORSPACE_JPEG);
  }
}

// `hex` has `|` between the planes of the buffer, and spaces anywhere.
void ExpectBytes(const Image& image, const Picture& picture, const std::string& hex,
                 const Picture& decoded) {
  SCOPED_TRACE(api::PixelFormat_Name(image.pixelformat) + " " + hex);
  std::vector<std::string> planes;
  for (const absl::string_view plane : absl::StrSplit(hex, '|')) {
    const std::string digits = absl::StrReplaceAll(plane, {{" ", ""}});
    std::string& bytes = planes.emplace_back();
    for (size_t at = 0; at < digits.size(); at += 2)
      bytes += static_cast<char>(std::stoi(digits.substr(at, 2), nullptr, 16));
  }
  EXPECT_EQ(*EncodeFrame(image, picture), planes);
  const absl::StatusOr<Picture> back = DecodeFrame(image, planes);
  ASSERT_TRUE(back.ok()) << back.status();
  EXPECT_EQ(back->rgb, decoded.rgb);
}

TEST(Colour, HueGoesRoundIn180Or256Steps) {
  Image image = ImageOf(api::V4L2_PIX_FMT_HSV24, 6, 1);
  const Picture sixths = PictureOf(
      6, {{255, 0, 0}, {255, 255, 0}, {0, 255, 0}, {0, 255, 255}, {0, 0, 255}, {255, 0, 255}});
  image.encoding = api::V4L2_HSV_ENC_180;
  ExpectBytes(image, sixths, "00ffff 1effff 3cffff 5affff 78ffff 96ffff", sixths);
  // 30, 150 and 270 degrees, then 330 with less saturation, grey and black.
  const Picture between = PictureOf(
      6, {{200, 100, 0}, {0, 200, 100}, {100, 0, 200}, {200, 120, 160}, {77, 77, 77}, {0, 0, 0}});
  ExpectBytes(image, between, "0fffc8 4bffc8 87ffc8 a566c8 00004d 000000", between);

  image = ImageOf(api::V4L2_PIX_FMT_HSV32, 4, 1);
  image.encoding = api::V4L2_HSV_ENC_256;
  const Picture quarters = PictureOf(4, {{200, 0, 0}, {100, 200, 0}, {0, 200, 200}, {100, 0, 200}});
  ExpectBytes(image, quarters, "ff00ffc8 ff40ffc8 ff80ffc8 ffc0ffc8", quarters);
}

TEST(Colour, GreyHasTheFullRangeUnlessTheFormatLimitsIt) {
  Image image = ImageOf(api::V4L2_PIX_FMT_GREY, 3, 1);
  const Picture picture = PictureOf(3, {{0, 0, 0}, {255, 0, 0}, {255, 255, 255}});
  const Picture grey = PictureOf(3, {{0, 0, 0}, {76, 76, 76}, {255, 255, 255}});
  ExpectBytes(image, picture, "00 4c ff", grey);
  image.quantization = api::V4L2_QUANTIZATION_LIM_RANGE;
  ExpectBytes(image, picture, "10 51 eb", grey);
}

// c8 64 32, which is 7c 56 b6 in full-range BT.601.
constexpr Rgb kOrange = {200, 100, 50};

TEST(Picture, PacksOnePixelAsTheSpecificationDoes) {
  struct Row {
    api::PixelFormat format;
    const char* hex;
    Rgb decoded = kOrange;
  };
  constexpr Rgb kGrey = {124, 124, 124};
  for (const Row& row : std::vector<Row>{
           {api::V4L2_PIX_FMT_RGB24, "c8 64 32"},
           {api::V4L2_PIX_FMT_BGR24, "32 64 c8"},
           {api::V4L2_PIX_FMT_ABGR32, "32 64 c8 ff"},
           {api::V4L2_PIX_FMT_BGRA32, "ff 32 64 c8"},
           {api::V4L2_PIX_FMT_ARGB32, "ff c8 64 32"},
           {api::V4L2_PIX_FMT_RGBA32, "c8 64 32 ff"},
           {api::V4L2_PIX_FMT_RGB48, "c8c8 6464 3232"},
           {api::V4L2_PIX_FMT_ARGB2101010, "c8 44 36 f2"},
           {api::V4L2_PIX_FMT_RGB565, "26 cb", {205, 101, 49}},
           {api::V4L2_PIX_FMT_RGB565X, "cb 26", {205, 101, 49}},
           {api::V4L2_PIX_FMT_ARGB555, "86 e5", {205, 98, 49}},
           {api::V4L2_PIX_FMT_ARGB444, "63 fc", {204, 102, 51}},
           {api::V4L2_PIX_FMT_RGB332, "cc", {218, 109, 0}},
           {api::V4L2_PIX_FMT_YUV24, "7c 56 b6"},
           {api::V4L2_PIX_FMT_AYUV32, "ff 7c 56 b6"},
           {api::V4L2_PIX_FMT_VUYA32, "b6 56 7c ff"},
           {api::V4L2_PIX_FMT_YUVA32, "7c 56 b6 ff"},
           {api::V4L2_PIX_FMT_YUV565, "b6 7a", {190, 104, 45}},
           {api::V4L2_PIX_FMT_YUV555, "56 bd", {190, 105, 38}},
           {api::V4L2_PIX_FMT_YUV444, "5b f7", {186, 101, 34}},
           {api::V4L2_PIX_FMT_Y10, "f1 01", kGrey},
           {api::V4L2_PIX_FMT_Y12, "c7 07", kGrey},
           {api::V4L2_PIX_FMT_Y012, "70 7c", kGrey},
       }) {
    Image image = ImageOf(row.format, 1, 1);
    image.quantization = api::V4L2_QUANTIZATION_FULL_RANGE;
    ExpectBytes(image, PictureOf(1, {kOrange}), row.hex, PictureOf(1, {row.decoded}));
  }
}

TEST(Picture, OrdersLumaAndChromaAsTheSpecificationDoes) {
  // Four lumas with the chroma of kOrange.
  const Picture picture = PictureOf(2, {kOrange, {216, 116, 66}, {232, 132, 82}, {248, 148, 98}});
  for (const auto& [format, hex] :
       {std::pair{api::V4L2_PIX_FMT_YUYV, "7c 56 8c b6  9c 56 ac b6"},
        {api::V4L2_PIX_FMT_YVYU, "7c b6 8c 56  9c b6 ac 56"},
        {api::V4L2_PIX_FMT_UYVY, "56 7c b6 8c  56 9c b6 ac"},
        {api::V4L2_PIX_FMT_VYUY, "b6 7c 56 8c  b6 9c 56 ac"},
        {api::V4L2_PIX_FMT_NV12, "7c 8c 9c ac  56 b6"},
        {api::V4L2_PIX_FMT_NV21, "7c 8c 9c ac  b6 56"},
        {api::V4L2_PIX_FMT_NV16, "7c 8c 9c ac  56 b6 56 b6"},
        {api::V4L2_PIX_FMT_NV61, "7c 8c 9c ac  b6 56 b6 56"},
        {api::V4L2_PIX_FMT_NV24, "7c 8c 9c ac  56 b6 56 b6 56 b6 56 b6"},
        {api::V4L2_PIX_FMT_YUV420, "7c 8c 9c ac  56  b6"},
        {api::V4L2_PIX_FMT_YVU420, "7c 8c 9c ac  b6  56"},
        {api::V4L2_PIX_FMT_YUV422P, "7c 8c 9c ac  56 56  b6 b6"},
        {api::V4L2_PIX_FMT_NV12M, "7c 8c 9c ac | 56 b6"},
        {api::V4L2_PIX_FMT_YUV420M, "7c 8c 9c ac | 56 | b6"},
        {api::V4L2_PIX_FMT_YVU420M, "7c 8c 9c ac | b6 | 56"}}) {
    Image image = ImageOf(format, 2, 2);
    image.quantization = api::V4L2_QUANTIZATION_FULL_RANGE;
    ExpectBytes(image, picture, hex, picture);
  }
}

TEST(Picture, OrdersBayerColoursAsTheirNamesDo) {
  const Picture picture = PictureOf(2, std::vector(4, kOrange));
  for (const auto& [format, hex] : {std::pair{api::V4L2_PIX_FMT_SBGGR8, "32 64  64 c8"},
                                    {api::V4L2_PIX_FMT_SGBRG8, "64 32  c8 64"},
                                    {api::V4L2_PIX_FMT_SGRBG8, "64 c8  32 64"},
                                    {api::V4L2_PIX_FMT_SRGGB8, "c8 64  64 32"},
                                    {api::V4L2_PIX_FMT_SRGGB10, "2303 9101  9101 c800"}}) {
    ExpectBytes(ImageOf(format, 2, 2), picture, hex, picture);
  }
}

TEST(Picture, GreyHasNoTintInAnyYcbcrFormat) {
  const Picture picture = PictureOf(8, std::vector(32, Rgb{141, 141, 141}));
  for (const api::PixelFormat format : AllPixelFormats()) {
    if (!IsDrawable(format) || !FindPixelLayout(format)->Has('U')) continue;
    const Image image = ImageOf(format, 8, 4);
    const Picture back = *DecodeFrame(image, *EncodeFrame(image, picture));
    EXPECT_THAT(back.rgb, testing::Each(back.rgb[0])) << api::PixelFormat_Name(format);
  }
}

TEST(Picture, RefusesAFrameThatIsTooShortOrTooLarge) {
  EXPECT_FALSE(
      DecodeFrame({api::V4L2_PIX_FMT_NV12, 4, 4, {}, {{4, 24}}}, {std::string(23, 0)}).ok());
  EXPECT_TRUE(
      DecodeFrame({api::V4L2_PIX_FMT_NV12, 4, 4, {}, {{4, 24}}}, {std::string(24, 0)}).ok());
  EXPECT_FALSE(DecodeFrame({api::V4L2_PIX_FMT_GREY, ~0U, ~0U, {}, {{}}}, {""}).ok());
  EXPECT_FALSE(DecodeFrame({api::V4L2_PIX_FMT_MJPEG, 4, 4, {}, {{}}}, {"no JPEG"}).ok());
}

}  // namespace
}  // namespace v4l2tape
