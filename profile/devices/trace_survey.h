// A first pass over a trace: which peripherals its machine had, and when.

#ifndef V4L2_TAPE_PROFILE_DEVICES_TRACE_SURVEY_H_
#define V4L2_TAPE_PROFILE_DEVICES_TRACE_SURVEY_H_

#include <cstdint>
#include <map>
#include <vector>

#include "absl/status/statusor.h"
#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

// The peripherals of each period of the trace. A new period begins when something is unplugged, and
// its key is the id of that Hotplug; the first has 0. Within a period, a path stands for one node.
//
// A node has only what identifies it, the input that it began with, and the ioctls that succeeded.
// The start of its lists of formats and sizes is under input 0.
// The files that belong to no peripheral are added to `shared`. The trace is rewound afterwards.
absl::StatusOr<std::map<uint32_t, std::vector<Peripheral>>> SurveyTrace(TraceReader& trace,
                                                                        FileSet& shared);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_TRACE_SURVEY_H_
