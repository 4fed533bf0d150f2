// Copies a trace with only the first frames of each capture stream, or only some nodes.
// stream_cutter.h has the rules for what stays.

#ifndef V4L2_TAPE_SCHEMA_TRIM_TRIM_H_
#define V4L2_TAPE_SCHEMA_TRIM_TRIM_H_

#include <cstdint>
#include <set>
#include <string>

#include "absl/status/statusor.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

struct TrimLimits {
  uint64_t frames = UINT64_MAX;  // For each capture stream.
  std::set<std::string> nodes;   // Main paths. Empty means all.
};

struct Trimmed {
  // Of the capture streams on the chosen nodes.
  uint64_t streams = 0;
  uint64_t frames = 0;
  uint64_t frames_kept = 0;
  uint64_t long_output_streams = 0;  // They exceed the limit, but are kept whole.
  uint64_t events_kept = 0;
  uint64_t gaps_kept = 0;
  uint64_t size = 0;
};

// Writes the copy to `path`. Fails if one of the nodes has no calls, or if it would have to cut a
// stream that is memory-to-memory or uses media requests.
absl::StatusOr<Trimmed> Trim(TraceReader& trace, const TrimLimits& limits, const std::string& path);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRIM_TRIM_H_
