// Parses the output of `ffmpeg -f v4l2 -list_formats all`.

#ifndef V4L2_TAPE_IMPORTER_FFMPEG_LIST_FORMATS_H_
#define V4L2_TAPE_IMPORTER_FFMPEG_LIST_FORMATS_H_

#include "importer/paste/line.h"
#include "importer/paste/paste.h"

namespace v4l2tape::listing {

// As the parsers in v4l2_ctl/sections.h.
bool ReadFfmpegFormats(Lines& lines, Paste& paste);

// Matches the line of a format only if it does not end in the middle of a size.
inline constexpr char kWholeFfmpegPattern[] =
    R"(\[[^\]]*\]\s*(?:Raw|Compressed)\s*:\s*\w+ :.* :(?: Emulated :)?)"
    R"((?: (?:\d{1,5}x\d{1,5}|\{\d+-\d+, \d+\}x\{\d+-\d+, \d+\}))*)";

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_FFMPEG_LIST_FORMATS_H_
