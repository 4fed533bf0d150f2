// Reads bytes that are written in hexadecimal. Abseil has no function for that in all its versions.

#ifndef V4L2_TAPE_IMPORTER_PASTE_HEX_H_
#define V4L2_TAPE_IMPORTER_PASTE_HEX_H_

#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>

namespace v4l2tape::listing {

// `digits` must all be hexadecimal digits.
inline std::string BytesOfHex(std::string_view digits) {
  std::string bytes;
  for (; digits.size() >= 2; digits.remove_prefix(2)) {
    uint8_t byte = 0;
    // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage): the end is given too.
    std::from_chars(digits.data(), digits.data() + 2, byte, 16);
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_HEX_H_
