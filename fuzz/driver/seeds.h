// Converts the traces in a corpus folder into fuzz inputs for the nodes being fuzzed.

#ifndef V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_
#define V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_

#include <string>
#include <vector>

#include "fuzz/driver/findings.h"
#include "live/drive/node_map.h"

namespace v4l2tape::fuzz {

struct Seeds {
  // The driver errors that the recorded traces already show, as RULE:IOCTL. They are not reported
  // as findings.
  std::vector<std::string> known;
  std::vector<std::string> remarks;
};

// Writes the fuzz inputs to seeds/ in `folder`. Skips a trace that an earlier run has converted.
absl::StatusOr<Seeds> PrepareSeeds(const std::string& corpus, const NodeMap& nodes,
                                   const FindingsFolder& folder);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_
