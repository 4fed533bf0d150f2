// Creates and filters the /dev, /sys and udev entries of a trace, one node at a time.

#ifndef V4L2_TAPE_PROFILE_NODE_FILES_H_
#define V4L2_TAPE_PROFILE_NODE_FILES_H_

#include <set>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Synthesises the entries that programs need to discover a video node, for a node that has none
// recorded. `name` is the card name.
std::vector<pb::File> InventNodeFiles(const std::string& path, uint32_t minor,
                                      const std::string& name);

// Returns `files` without the nodes whose paths are not in `kept`, and without the entries that
// refer to those nodes.
std::vector<pb::File> FilesOfNodes(const std::vector<pb::File>& files,
                                   const std::set<std::string>& kept);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_NODE_FILES_H_
