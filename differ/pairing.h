// Matches the nodes of one capture with those of another, even if their numbers have changed.

#ifndef V4L2_TAPE_DIFFER_PAIRING_H_
#define V4L2_TAPE_DIFFER_PAIRING_H_

#include <map>
#include <string>

#include "differ/capture.h"

namespace v4l2tape {

// Returns a map from paths in `before` to paths in `after`.
std::map<std::string, std::string> PairNodes(const Capture& before, const Capture& after);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_PAIRING_H_
