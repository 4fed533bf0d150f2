#include "pixels/view.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "pixels/orientation.h"
#include "pixels/packing.h"
#include "pixels/raster_colours.h"

namespace v4l2tape {
namespace {

Image GreyImage(uint32_t width, uint32_t height, api::Field field = api::V4L2_FIELD_NONE) {
  return {api::V4L2_PIX_FMT_GREY, width, height, field};
}

Raster GreyRaster(int width, const std::vector<uint8_t>& levels) {
  Raster raster(width, static_cast<int>(levels.size()) / width);
  for (int plane = 0; plane < 3; ++plane)
    std::copy(levels.begin(), levels.end(), raster.Row(plane));
  return raster;
}

std::vector<int> Levels(const Raster& raster) { return {raster.Row(0), raster.Row(1)}; }

std::vector<int> Adjusted(const Raster& scene, const Adjustments& adjustments) {
  return Levels(DrawView(scene, scene.whole(), GreyImage(scene.width, scene.height), adjustments));
}

TEST(View, FitsASceneAtEvenPixels) {
  EXPECT_EQ(FitInside(4.0 / 3, GreyImage(1280, 720)), (Box{160, 0, 960, 720}));
  EXPECT_EQ(FitInside(16.0 / 9, GreyImage(640, 480)), (Box{0, 60, 640, 360}));
  EXPECT_EQ(FitInside(854.0 / 480, GreyImage(1280, 720)), (Box{0, 0, 1280, 720}));
  EXPECT_EQ(FitInside(1, GreyImage(101, 33)), (Box{32, 0, 34, 33}));
  EXPECT_EQ(FitInside(16384, GreyImage(64, 48)), (Box{0, 22, 64, 2}));
  EXPECT_EQ(FitInside(3, GreyImage(1, 1)), (Box{0, 0, 1, 1}));
  EXPECT_EQ(FitInside(1, GreyImage(720, 288, api::V4L2_FIELD_ALTERNATE)), (Box{72, 0, 576, 288}));
}

TEST(View, AppliesEachAdjustment) {
  using testing::ElementsAre;
  const Raster scene = GreyRaster(2, {10, 100, 150, 250});
  EXPECT_THAT(Adjusted(scene, {}), ElementsAre(10, 100, 150, 250));
  EXPECT_THAT(Adjusted(scene, {.flip_horizontally = true}), ElementsAre(100, 10, 250, 150));
  EXPECT_THAT(Adjusted(scene, {.flip_vertically = true}), ElementsAre(150, 250, 10, 100));
  EXPECT_THAT(Adjusted(scene, {.brightness = 0.2}), ElementsAre(61, 151, 201, 255));
  EXPECT_THAT(Adjusted(scene, {.contrast = 3}), ElementsAre(0, 45, 195, 255));
  EXPECT_THAT(Adjusted(scene, {.crop = {0.5, 0, 0.5, 0.5}}), testing::Each(100));
  EXPECT_THAT(Adjusted(scene, {.crop = {0.5, 0, 1, 1}}), ElementsAre(100, 0, 250, 0));
  EXPECT_THAT(Adjusted(scene, {.crop = {2, 0, 1, 1}}), testing::Each(0));
  EXPECT_THAT(Adjusted(scene, {.crop = {0, 0, 0.5, 1}, .compose = Box{9, 0, 1, 9}}),
              ElementsAre(0, 10, 0, 150));
}

TEST(View, KeepsTheLevelOfASceneThatShrinksByMuch) {
  const Raster tall = GreyRaster(16, std::vector<uint8_t>(size_t{16} * 4000, 250));
  EXPECT_THAT(Levels(DrawView(tall, {0, 0, 2, 2}, GreyImage(2, 2), {})),
              testing::Each(testing::Ge(247)));
}

TEST(View, SeparatesFields) {
  const Raster lines = GreyRaster(1, {0, 1, 2, 3});
  EXPECT_THAT(Levels(SeparateFields(lines, GreyImage(1, 4, api::V4L2_FIELD_SEQ_TB))),
              testing::ElementsAre(0, 2, 1, 3));
  EXPECT_THAT(Levels(SeparateFields(lines, GreyImage(1, 4, api::V4L2_FIELD_SEQ_BT))),
              testing::ElementsAre(1, 3, 0, 2));
}

TEST(Orientation, FollowsEachValueOfTheTagAndSurvivesACutAnywhere) {
  const std::vector<int> upright[] = {{1, 2, 3, 4, 5, 6}, {3, 2, 1, 6, 5, 4}, {6, 5, 4, 3, 2, 1},
                                      {4, 5, 6, 1, 2, 3}, {1, 4, 2, 5, 3, 6}, {4, 1, 5, 2, 6, 3},
                                      {6, 3, 5, 2, 4, 1}, {3, 6, 2, 5, 1, 4}};
  const Raster stored = GreyRaster(3, {1, 2, 3, 4, 5, 6});
  for (char value = 1; value <= 8; ++value) {
    const std::string exif = std::string("MM\0*\0\0\0\10\0\1\1\22\0\3\0\0\0\1\0", 19) + value;
    EXPECT_EQ(Levels(TurnUpright(stored, exif)), upright[value - 1]) << int{value};
    for (size_t size = 0; size < exif.size(); ++size)
      EXPECT_EQ(Levels(TurnUpright(stored, exif.substr(0, size))), upright[0]);
  }
}

TEST(Raster, ConvertsBetweenAnyTwoModelsWithinALevel) {
  std::vector<ColourModel> models;
  for (const auto matrix :
       {ColourModel::kRgb, ColourModel::kBt601, ColourModel::kBt709, ColourModel::kBt2020}) {
    for (const bool full_range : {false, true}) models.push_back({matrix, full_range});
  }
  Raster lattice(64, 64);
  for (int i = 0; i < 3 * 4096; ++i) lattice.samples[i] = (i % 4096 >> i / 4096 * 4 & 15) * 17;
  for (const ColourModel& from : models) {
    for (const ColourModel& to : models) {
      Raster converted = lattice;
      converted.model = from;
      ConvertColours(to, converted);
      float worst = 0;
      for (int i = 0; i < 3 * 4096; ++i) {
        const auto sample = [&](int plane) { return lattice.Row(plane)[i % 4096] + 0.F; };
        const float exact = ConvertColour(from, to, {sample(0), sample(1), sample(2)})[i / 4096];
        worst = std::max(worst, std::abs(converted.samples[i] - std::clamp(exact, 0.F, 255.F)));
      }
      EXPECT_LE(worst, 0.6) << from.matrix << " to " << to.matrix;
    }
  }
}

TEST(Raster, ConvertsSubsampledLinesOfAnOddWidthToRgb) {
  for (const Subsampling subsampling : {Subsampling{1, 1}, {2, 1}, {2, 2}, {4, 4}}) {
    Raster raster(37, 5, {ColourModel::kBt709, false}, subsampling);
    for (size_t i = 0; i < raster.samples.size(); ++i) raster.samples[i] = i * 83;
    LineConverter converter(raster, {});
    for (int i = 0; i < 37 * 5 * 3; ++i) {
      const int x = i / 3 % 37;
      const int y = i / 3 / 37;
      const auto chroma = [&](int plane) {
        const uint8_t sample = raster.Row(plane, y / subsampling.y)[x / subsampling.x];
        return static_cast<float>(sample);
      };
      const float exact =
          ConvertColour(raster.model, {}, {raster.Row(0, y)[x] + 0.F, chroma(1), chroma(2)})[i % 3];
      ASSERT_NEAR(converter.Line(y).Row(i % 3)[x], std::clamp(exact, 0.F, 255.F), 0.6);
    }
  }
}

// picture_test.cc holds EncodeFrame to the specification.
TEST(Packing, GivesWhatEncodeFrameDoesInEveryLinearFormat) {
  Picture picture(24, 8);
  for (uint32_t i = 0; i < 24 * 8; ++i) {
    const bool left = i % 24 < 8;
    std::copy_n(left ? "\xdc\x28\x5a" : "\x1e\xb4\xfa", 3, picture.At(i % 24, i / 24));
  }
  int formats = 0;
  for (int i = 0; i < api::PixelFormat_descriptor()->value_count(); ++i) {
    const auto format = api::PixelFormat(api::PixelFormat_descriptor()->value(i)->number());
    if (!IsDrawable(format) || IsJpeg(format)) continue;
    ++formats;
    const Image image{format, 24, 8, {}, std::vector<Image::Plane>(3, {.bytesperline = 320})};
    std::vector<std::string> planes;
    ASSERT_TRUE(PackFrame(image, Raster(24, 8), planes).ok());
    ASSERT_TRUE(PackFrame(image, Raster::Of(picture), planes).ok());
    const Picture packed = *DecodeFrame(image, planes);
    const Picture encoded = *DecodeFrame(image, *EncodeFrame(image, picture));
    int worst = 0;
    for (size_t at = 0; at < packed.rgb.size(); ++at)
      worst = std::max(worst, std::abs(packed.rgb[at] - encoded.rgb[at]));
    EXPECT_LE(worst, 2) << api::PixelFormat_Name(format);
  }
  EXPECT_GE(formats, 140);
}

TEST(Packing, KeepsRgbWithinALimitedRange) {
  Image image{api::V4L2_PIX_FMT_RGB24, 2, 1, {}, {{6, 6}}};
  image.quantization = api::V4L2_QUANTIZATION_LIM_RANGE;
  std::vector<std::string> planes;
  ASSERT_TRUE(PackFrame(image, GreyRaster(2, {0, 255}), planes).ok());
  EXPECT_EQ(planes[0], "\x10\x10\x10\xeb\xeb\xeb");
}

TEST(Packing, FillsTheLastPixelOfAnOddWidth) {
  const Image image{api::V4L2_PIX_FMT_YUYV, 3, 1, {}, {{6, 6}}};
  std::vector<std::string> planes;
  ASSERT_TRUE(PackFrame(image, GreyRaster(3, {255, 255, 255}), planes).ok());
  EXPECT_EQ(planes[0], "\xeb\x80\xeb\x80\xeb\x80");
}

TEST(Packing, LowersTheQualityOfAJpegUntilItFits) {
  Raster noise(64, 64);
  uint32_t state = 1;
  for (uint8_t& sample : noise.samples) sample = (state = state * 1664525 + 1013904223) >> 24;
  Image image{api::V4L2_PIX_FMT_MJPEG, 64, 64, {}, {{0, 2000}}};
  std::vector<std::string> planes;
  ASSERT_TRUE(PackFrame(image, noise, planes).ok());
  EXPECT_LE(planes[0].size(), 2000U);
  EXPECT_TRUE(DecodeFrame(image, planes).ok());
  image.planes[0].sizeimage = 100;
  EXPECT_THAT(std::string(PackFrame(image, noise, planes).message()),
              testing::HasSubstr("holds only 100"));
}

}  // namespace
}  // namespace v4l2tape
