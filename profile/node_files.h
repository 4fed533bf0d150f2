// The /dev, /sys and udev entries of a trace, by node.

#ifndef V4L2_TAPE_PROFILE_NODE_FILES_H_
#define V4L2_TAPE_PROFILE_NODE_FILES_H_

#include <set>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

// All that programs need to discover a video node that no machine has described.
std::vector<pb::File> InventNodeFiles(const std::string& path, uint32_t minor,
                                      const std::string& name);

// Leaves out the nodes that are not in `kept`, and all that refers to them.
std::vector<pb::File> FilesOfNodes(const std::vector<pb::File>& files,
                                   const std::set<std::string>& kept);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_NODE_FILES_H_
