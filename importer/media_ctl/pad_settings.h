// Parses what `media-ctl -p` prints in square brackets under a pad.

#ifndef V4L2_TAPE_IMPORTER_MEDIA_CTL_PAD_SETTINGS_H_
#define V4L2_TAPE_IMPORTER_MEDIA_CTL_PAD_SETTINGS_H_

#include "importer/paste/line.h"
#include "importer/paste/pasted_node.h"

namespace v4l2tape::listing {

// `settings` is the text between the brackets: the format, the frame interval and the rectangles.
// Throws Mistake.
void ReadPadSettings(const Line& settings, uint32_t pad, PastedNode& node);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_MEDIA_CTL_PAD_SETTINGS_H_
