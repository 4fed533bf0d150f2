#include "pixels/picture.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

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
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_SRGGB10P, 4, 4), ElementsAre(20));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_SRGGB14P, 4, 4), ElementsAre(28));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_Y41P, 8, 4), ElementsAre(48));
  EXPECT_THAT(Sizes(api::V4L2_PIX_FMT_IPU3_SBGGR10, 50, 1), ElementsAre(64));
}

TEST(Picture, SurvivesEveryDrawableFormatWithPadding) {
  Picture picture(32, 16);
  for (uint32_t y = 0; y < 16; ++y) {
    for (uint32_t x = 0; x < 32; ++x) {
      const std::vector<uint8_t> colour =
          x < 16 ? std::vector<uint8_t>{220, 40, 90} : std::vector<uint8_t>{30, 180, 250};
      std::copy(colour.begin(), colour.end(), picture.At(x, y));
    }
  }
  for (const api::PixelFormat format : AllPixelFormats()) {
    const PixelLayout& layout = *FindPixelLayout(format);
    if (!IsDrawable(format)) continue;
    const Image image{format, 32, 16, {}, std::vector<Image::Plane>(3, {.bytesperline = 320})};
    const Picture back = *DecodeFrame(image, *EncodeFrame(image, picture));
    const bool grey = layout.Has('Y') && !layout.Has('U');
    for (const uint32_t x : {3, 28}) {
      for (int i = 0; i < 3; ++i) {
        const int expected = grey ? (x < 16 ? 100 : 143) : picture.At(x, 9)[i];
        EXPECT_NEAR(back.At(x, 9)[i], expected, 36) << api::PixelFormat_Name(format);
      }
    }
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
