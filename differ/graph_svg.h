// Draws a media graph, with its data flowing from left to right.

#ifndef V4L2_TAPE_DIFFER_GRAPH_SVG_H_
#define V4L2_TAPE_DIFFER_GRAPH_SVG_H_

#include <string>

#include "profile/topology.h"

namespace v4l2tape {

// Entities and links that `other` has proof of lacking are given the CSS class "only".
std::string GraphSvg(const Topology& graph, const Topology* other);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_GRAPH_SVG_H_
