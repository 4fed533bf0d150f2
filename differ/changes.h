// How one node differs between two captures.

#ifndef V4L2_TAPE_DIFFER_CHANGES_H_
#define V4L2_TAPE_DIFFER_CHANGES_H_

#include <array>
#include <string>
#include <vector>

#include "differ/observations.h"

namespace v4l2tape {

inline constexpr std::array kChangeKinds = {"node",  "capability", "format",   "size",   "interval",
                                            "input", "control",    "topology", "answer", "timing"};

struct Change {
  // One line, without the node.
  std::string Message() const;

  std::string kind;     // One of kChangeKinds.
  std::string verb;     // added, removed, renamed, reordered or changed
  std::string subject;  // "frame size 1920x1080"
  std::string place;    // "YUYV". The first, if there are several.
  std::string before;
  std::string after;
  std::string detail;  // The two together: "bytesperline 1280 -> 1920"
  uint64_t count = 1;  // Of places.
  std::string device;  // In the new capture, if it is there.
};

// Every string in the result is printable. `device` is left empty.
std::vector<Change> CompareNodes(const NodeObservations& before, const NodeObservations& after);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_CHANGES_H_
