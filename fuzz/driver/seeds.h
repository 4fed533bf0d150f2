// Turns the traces in a corpus into scripts for the nodes being fuzzed.

#ifndef V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_
#define V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_

#include <string>
#include <vector>

#include "fuzz/driver/findings.h"
#include "live/drive/node_map.h"

namespace v4l2tape::fuzz {

struct Seeds {
  // The driver errors that the traces show as recorded, as RULE:IOCTL. They are not new.
  std::vector<std::string> known;
  std::vector<std::string> remarks;
};

// Writes the scripts to the folder's seeds/. A trace that an earlier run has cut is not read again.
absl::StatusOr<Seeds> PrepareSeeds(const std::string& corpus, const NodeMap& nodes,
                                   const FindingsFolder& folder);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_SEEDS_H_
