// All that `check` and `diff` take from one trace, in one pass over it.

#ifndef V4L2_TAPE_DIFFER_CAPTURE_H_
#define V4L2_TAPE_DIFFER_CAPTURE_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "differ/observations.h"
#include "differ/rule.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

// What a node is, whatever its number. A part that the trace does not show is empty.
struct NodeIdentity {
  std::string kind;  // "video", "v4l-subdev" and so on.
  std::string name;  // From /sys.
  std::string index;
  std::string driver;
  std::string card;
  std::string bus;
  uint32_t caps = 0;
};

struct Capture {
  static absl::StatusOr<Capture> Read(const std::string& path, bool observe);

  std::string path;
  std::unique_ptr<TraceReader> trace;
  uint64_t events = 0;
  uint64_t gaps = 0;
  uint64_t observed_until = 0;  // If not 0: the gap after which the settings are unknown.
  std::vector<Finding> findings;
  std::map<std::string, NodeIdentity> nodes;  // Those that the program never opened too.
  std::unique_ptr<Observations> observations;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_CAPTURE_H_
