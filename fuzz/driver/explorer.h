// Asks a node every question that the API description has, to give the mutator a vocabulary.

#ifndef V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_
#define V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_

#include "absl/status/status.h"
#include "fuzz/vocabulary.h"

namespace v4l2tape::fuzz {

// It makes only calls that leave the device as it was.
absl::Status Explore(const std::string& path, Vocabulary* vocabulary);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_EXPLORER_H_
