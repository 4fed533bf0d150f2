#include "differ/jpeg_verdict.h"

#include <gtest/gtest.h>

#include "pixels/picture.h"

namespace v4l2tape {
namespace {

std::string WholeJpeg() { return *EncodeJpeg(TestPattern(64, 48, 0, 1)); }

size_t EndOfSegment(const std::string& jpeg, size_t start) {
  return start + 2 +
         (static_cast<uint8_t>(jpeg[start + 2]) << 8 | static_cast<uint8_t>(jpeg[start + 3]));
}

TEST(JudgeJpeg, AcceptsWhatRealCamerasSend) {
  std::string jpeg = WholeJpeg();
  EXPECT_EQ(JudgeJpeg(jpeg).width, 64U);
  EXPECT_EQ(JudgeJpeg(jpeg).height, 48U);
  ASSERT_NE(jpeg.find("\xff\xc4"), std::string::npos);
  for (size_t at = 0; (at = jpeg.find("\xff\xc4")) != std::string::npos;)
    jpeg.erase(at, EndOfSegment(jpeg, at) - at);
  EXPECT_EQ(JudgeJpeg(jpeg).kind, JpegVerdict::kWhole) << "no Huffman tables";
  EXPECT_EQ(JudgeJpeg(jpeg + std::string(100, '\0')).kind, JpegVerdict::kWhole) << "padding";
  EXPECT_EQ(JudgeJpeg(jpeg + jpeg.substr(0, 50)).kind, JpegVerdict::kWhole) << "an older frame";
  jpeg.insert(jpeg.size() - 2, 30, '\0');
  EXPECT_EQ(JudgeJpeg(jpeg).kind, JpegVerdict::kWhole) << "padding before the end marker";
}

TEST(JudgeJpeg, FindsACutAtEveryLength) {
  const std::string jpeg = WholeJpeg();
  for (size_t length = 0; length < jpeg.size(); ++length)
    EXPECT_EQ(JudgeJpeg(jpeg.substr(0, length)).kind, JpegVerdict::kCut) << length;
}

TEST(JudgeJpeg, FindsMissingDataWhereTheFrameLooksWhole) {
  const std::string jpeg = WholeJpeg();
  const size_t data = EndOfSegment(jpeg, jpeg.find("\xff\xda"));
  const std::string half = jpeg.substr(0, (data + jpeg.size()) / 2);
  EXPECT_EQ(JudgeJpeg(half + "\xff\xd9").kind, JpegVerdict::kCut);
  EXPECT_EQ(JudgeJpeg(half + std::string(jpeg.size(), '\0')).kind, JpegVerdict::kCut);
}

TEST(JudgeJpeg, FindsAnInvalidHeader) {
  std::string jpeg = WholeJpeg();
  EXPECT_EQ(JudgeJpeg(jpeg.substr(100)).kind, JpegVerdict::kInvalid);
  jpeg.replace(jpeg.find("\xff\xc0") + 5, 4, 4, '\0');
  EXPECT_EQ(JudgeJpeg(jpeg).kind, JpegVerdict::kInvalid) << "no pixels";
}

TEST(JudgeJpeg, DoesNotAllocateWhatAHeaderClaims) {
  std::string jpeg = WholeJpeg();
  const size_t frame = jpeg.find("\xff\xc0");
  jpeg.replace(frame + 5, 4, 4, '\xf0');
  EXPECT_EQ(JudgeJpeg(jpeg).kind, JpegVerdict::kCut);
  jpeg[frame + 1] = '\xc2';
  EXPECT_EQ(JudgeJpeg(jpeg).kind, JpegVerdict::kUnsupported) << "progressive";
}

}  // namespace
}  // namespace v4l2tape
