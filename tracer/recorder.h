// Runs a command with the recording preload, and writes its trace.

#ifndef V4L2_TAPE_TRACER_RECORDER_H_
#define V4L2_TAPE_TRACER_RECORDER_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/summary.h"

namespace v4l2tape {

struct Recording {
  pb::Exit ending;
  Summary summary;
  uint64_t trace_size = 0;
  std::vector<std::string> remarks;  // What the trace lacks, and why.
};

// For a trace that begins now, on this machine.
pb::Header HeaderFor(const std::vector<std::string>& command);

// If the trace cannot be written to the end, the command still runs to its end.
absl::StatusOr<Recording> Record(const std::vector<std::string>& command,
                                 const std::string& trace_path);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_RECORDER_H_
