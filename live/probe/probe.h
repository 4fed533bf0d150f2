// Asks real nodes all that they can answer. Under the recorder, that makes a trace to mock them
// from.

#ifndef V4L2_TAPE_LIVE_PROBE_PROBE_H_
#define V4L2_TAPE_LIVE_PROBE_PROBE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace v4l2tape {

// Probes the nodes, their media nodes and their sub-devices; for a media node, every node of its
// graph. Settings end as they were found. Returns remarks for the user.
absl::StatusOr<std::vector<std::string>> ProbeNodes(const std::vector<std::string>& paths);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_PROBE_PROBE_H_
