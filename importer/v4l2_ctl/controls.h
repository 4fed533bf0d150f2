// Parses the output of `v4l2-ctl --list-ctrls` and `--list-ctrls-menus`.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROLS_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROLS_H_

#include "importer/paste/line.h"
#include "importer/paste/paste.h"

namespace v4l2tape::listing {

// As the parsers in sections.h.
bool ReadControls(Lines& lines, Paste& paste);

// Matches the line of a control only if it does not end in the middle of a property.
std::string WholeControlPattern();

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROLS_H_
