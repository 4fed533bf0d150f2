// Parses the output of `media-ctl -p`.

#ifndef V4L2_TAPE_IMPORTER_MEDIA_CTL_GRAPH_H_
#define V4L2_TAPE_IMPORTER_MEDIA_CTL_GRAPH_H_

#include "importer/paste/line.h"
#include "importer/paste/paste.h"

namespace v4l2tape::listing {

// As the parsers in v4l2_ctl/sections.h.
bool ReadMediaGraph(Lines& lines, Paste& paste);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_MEDIA_CTL_GRAPH_H_
