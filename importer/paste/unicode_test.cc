#include "importer/paste/unicode.h"

#include "gtest/gtest.h"

namespace v4l2tape::listing {
namespace {

template <typename Unit>
std::string BytesOfUnits(std::basic_string_view<Unit> units, bool is_big_endian) {
  std::string bytes;
  for (const Unit unit : units) {
    for (size_t i = 0; i < sizeof unit; ++i)
      bytes += static_cast<char>(unit >> 8 * (is_big_endian ? sizeof unit - 1 - i : i));
  }
  return bytes;
}

TEST(WideText, BecomesTheSameUtf8InEveryEncoding) {
  for (const bool is_big_endian : {false, true}) {
    for (const std::string& text :
         {BytesOfUnits<char16_t>(u"\ufeffa\u00e9\u2190\U0001f4f7", is_big_endian),
          BytesOfUnits<char32_t>(U"\ufeffa\u00e9\u2190\U0001f4f7", is_big_endian)}) {
      bool is_whole = false;
      EXPECT_EQ(FromWideText(text, is_whole), "\ufeffa\u00e9\u2190\U0001f4f7");
      EXPECT_TRUE(is_whole);
      EXPECT_EQ(FromWideText(text.substr(0, text.size() - 1), is_whole), "\ufeffa\u00e9\u2190");
      EXPECT_FALSE(is_whole);
    }
  }
}

}  // namespace
}  // namespace v4l2tape::listing
