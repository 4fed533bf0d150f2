// Makes seed inputs for the fuzz targets in targets.h from traces of real drivers.

#ifndef V4L2_TAPE_FUZZ_SELF_SEEDS_H_
#define V4L2_TAPE_FUZZ_SELF_SEEDS_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fuzz/self/targets.h"

namespace v4l2tape::fuzz {

absl::StatusOr<std::vector<std::string>> SeedsFrom(const std::string& trace_path,
                                                   SelfTarget::Input input);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_SELF_SEEDS_H_
