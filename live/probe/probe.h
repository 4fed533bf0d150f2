// Implements `probe`: queries everything that real nodes can report. When it runs under the
// recorder, the result is a trace from which `mock` can build the device.

#ifndef V4L2_TAPE_LIVE_PROBE_PROBE_H_
#define V4L2_TAPE_LIVE_PROBE_PROBE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace v4l2tape {

// Probes the given nodes, their media nodes, and the sub-devices in those graphs. For a media node
// in `paths`, also probes the video nodes in its graph, and for a USB camera all its nodes.
// Restores the settings that it changes. Returns remarks for the user.
absl::StatusOr<std::vector<std::string>> ProbeNodes(const std::vector<std::string>& paths);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_PROBE_PROBE_H_
