// The names by which a user can point at a mock's node, in `[NODE=]PATH`, `[NODE=]SPEC` and
// `ctl --device`.

#ifndef V4L2_TAPE_REPLAY_MOCK_NODE_NAMES_H_
#define V4L2_TAPE_REPLAY_MOCK_NODE_NAMES_H_

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "profile/peripheral.h"

namespace v4l2tape::mock {

// Splits NODE=REST, where NODE is a path under /dev or a name such as video2. Without such a start,
// the node is "".
std::pair<std::string, std::string> SplitOffNode(const std::string& text);

// The main path of the device's node that has this name, alias or link. "" if it has none.
std::string NodeNamed(const Peripheral& device, const std::string& name);

// Each kind of node together, and /dev/video9 before /dev/video10.
std::vector<std::string> PathsInOrder(const Peripheral& device);

// For the path of each node of `renumbered`, the path of the same node in `original`.
std::map<std::string, std::string> OriginalPaths(const Peripheral& renumbered,
                                                 const Peripheral& original);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_NODE_NAMES_H_
