// Reads text that was saved as UTF-16 or UTF-32. iconv needs modules that small systems lack.

#ifndef V4L2_TAPE_IMPORTER_PASTE_UNICODE_H_
#define V4L2_TAPE_IMPORTER_PASTE_UNICODE_H_

#include <string>
#include <string_view>

namespace v4l2tape::listing {

bool IsWideText(std::string_view text);

// Converts it to UTF-8. `is_whole` becomes false if that had to stop at an invalid character.
std::string FromWideText(std::string_view text, bool& is_whole);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_UNICODE_H_
