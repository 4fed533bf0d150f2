// The driver fuzzer, as libFuzzer calls it. A program that links this gives LLVMFuzzerTestOneInput
// and its companions, less the mutators.

#ifndef V4L2_TAPE_FUZZ_DRIVER_TARGET_H_
#define V4L2_TAPE_FUZZ_DRIVER_TARGET_H_

#include <cstddef>
#include <cstdint>

#include "base/clock.h"
#include "fuzz/vocabulary.h"

namespace v4l2tape::fuzz {

// What the real nodes have shown so far.
const Vocabularies& LiveVocabularies();

// An empty script if the bytes are none.
pb::Trace ReadInput(const uint8_t* data, size_t size);

// What the last run of an input showed.
struct Experience {
  pb::Trace essence;  // See script.h.
  Nanos duration = 0;
};

// Null if it has not run, or was not worth remembering.
const Experience* ExperienceOf(const uint8_t* data, size_t size);

// Returns the size, or 0 if the script does not fit.
size_t WriteInput(const pb::Trace& input, uint8_t* data, size_t room);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_TARGET_H_
