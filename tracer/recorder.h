// Runs a command with the recording preload, and writes its trace.

#ifndef V4L2_TAPE_TRACER_RECORDER_H_
#define V4L2_TAPE_TRACER_RECORDER_H_

#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/print/summary.h"
#include "tracer/frame_filter.h"
#include "tracer/spool.h"

namespace v4l2tape {

struct RecordOptions {
  FrameChoice frames;
  Nanos last = 0;  // Above 0, only so much is kept, and SIGUSR1 saves it.
  Patience patience = Patience::kNone;
  std::function<void(const std::string&)> tell;  // Of each save. It runs on another thread.
};

struct Recording {
  pb::Exit ending;
  Summary summary;
  uint64_t trace_size = 0;
  bool kept_older = false;           // Nothing was recorded, so the older file was not replaced.
  std::vector<std::string> remarks;  // What the trace lacks, and why.
};

// For a trace that begins now, on this machine.
pb::Header HeaderFor(const std::vector<std::string>& command);

// If the trace cannot be written to the end, the command still runs to its end.
absl::StatusOr<Recording> Record(const std::vector<std::string>& command,
                                 const std::string& trace_path, const RecordOptions& options = {});

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_RECORDER_H_
