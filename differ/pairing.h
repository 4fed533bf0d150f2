// Finds which node of one capture is which node of another.

#ifndef V4L2_TAPE_DIFFER_PAIRING_H_
#define V4L2_TAPE_DIFFER_PAIRING_H_

#include <map>
#include <string>

#include "differ/capture.h"

namespace v4l2tape {

// From old paths to new ones.
std::map<std::string, std::string> PairNodes(const Capture& before, const Capture& after);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_PAIRING_H_
