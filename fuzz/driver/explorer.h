// Makes the query ioctls of the API description on a node, to collect valid values for the mutator
// (see fuzz/vocabulary.h).

#ifndef V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_
#define V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_

#include "absl/status/status.h"
#include "fuzz/vocabulary.h"
#include "live/kernel.h"

namespace v4l2tape::fuzz {

// Makes only calls that do not change the device's state.
absl::Status Explore(Kernel& kernel, const std::string& path, Vocabulary* vocabulary);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_
