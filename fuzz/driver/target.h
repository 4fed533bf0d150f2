// The libFuzzer target of the driver fuzzer. This library defines LLVMFuzzerInitialize and
// LLVMFuzzerTestOneInput. The program that links it defines the custom mutator with the functions
// below.

#ifndef V4L2_TAPE_FUZZ_DRIVER_TARGET_H_
#define V4L2_TAPE_FUZZ_DRIVER_TARGET_H_

#include <cstddef>
#include <cstdint>

#include "fuzz/driver/planner.h"

namespace v4l2tape::fuzz {

// The planner that is told of each run.
Planner& LivePlanner();

// Parses a fuzz input. Returns an empty one if the bytes are not valid.
pb::Trace ReadInput(const uint8_t* data, size_t size);

// Serialises the input into `data`. Returns its size, or 0 if it needs more than `room` bytes.
size_t WriteInput(const pb::Trace& input, uint8_t* data, size_t room);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_TARGET_H_
