// Draws a media graph as SVG, with data flowing from left to right.

#ifndef V4L2_TAPE_DIFFER_GRAPH_SVG_H_
#define V4L2_TAPE_DIFFER_GRAPH_SVG_H_

#include <string>

#include "profile/topology.h"

namespace v4l2tape {

// Entities and links that are known to be missing from `other` get the CSS class "only". `other`
// may be null.
std::string GraphSvg(const Topology& graph, const Topology* other);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_GRAPH_SVG_H_
