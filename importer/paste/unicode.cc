#include "importer/paste/unicode.h"

#include <cstdint>
#include <optional>

namespace v4l2tape::listing {
namespace {

struct WideEncoding {
  size_t width;  // Of a code unit, in bytes.
  bool is_big_endian;

  uint32_t UnitAt(std::string_view text, size_t at) const {
    uint32_t unit = 0;
    for (size_t i = 0; i < width; ++i)
      unit = unit << 8 | static_cast<uint8_t>(text[at + (is_big_endian ? i : width - 1 - i)]);
    return unit;
  }
};

std::optional<WideEncoding> WideEncodingOf(std::string_view text) {
  using std::string_view_literals::operator""sv;
  const auto is_zero = [&](size_t at) { return at < text.size() && text[at] == '\0'; };
  if (text.starts_with("\xff\xfe\0\0"sv)) return WideEncoding{4, false};
  if (text.starts_with("\0\0\xfe\xff"sv)) return WideEncoding{4, true};
  if (text.starts_with("\xff\xfe") || (is_zero(1) && is_zero(3))) return WideEncoding{2, false};
  if (text.starts_with("\xfe\xff") || (is_zero(0) && is_zero(2))) return WideEncoding{2, true};
  return std::nullopt;
}

void AppendUtf8(uint32_t code, std::string& out) {
  const int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  out += static_cast<char>((more == 0 ? 0 : 0xff80 >> more) | code >> 6 * more);
  for (int i = more - 1; i >= 0; --i) out += static_cast<char>(0x80 | (code >> 6 * i & 0x3f));
}

}  // namespace

bool IsWideText(std::string_view text) { return WideEncodingOf(text).has_value(); }

std::string FromWideText(std::string_view text, bool& is_whole) {
  constexpr uint32_t kHighSurrogates = 0xd800;
  constexpr uint32_t kLowSurrogates = 0xdc00;
  const WideEncoding encoding = WideEncodingOf(text).value_or(WideEncoding{1, false});
  std::string converted;
  size_t at = 0;
  for (; at + encoding.width <= text.size(); at += encoding.width) {
    uint32_t code = encoding.UnitAt(text, at);
    if (encoding.width == 2 && (code & 0xfc00) == kHighSurrogates && at + 4 <= text.size() &&
        (encoding.UnitAt(text, at + 2) & 0xfc00) == kLowSurrogates) {
      at += 2;
      code = 0x10000 + ((code & 0x3ff) << 10 | (encoding.UnitAt(text, at) & 0x3ff));
    }
    if (code > 0x10ffff || (code & ~0x7ffU) == kHighSurrogates) break;
    AppendUtf8(code, converted);
  }
  is_whole = at == text.size();
  return converted;
}

}  // namespace v4l2tape::listing
