// The libFuzzer program behind `v4l2-tape fuzz-driver`: the target, with the mutator.

#include "fuzz/driver/target.h"
#include "fuzz/mutator.h"

namespace fuzz = v4l2tape::fuzz;

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t room, unsigned seed) {
  v4l2tape::pb::Trace script = fuzz::ReadInput(data, size);
  fuzz::Mutator(fuzz::LiveVocabularies(), seed).Mutate(&script);
  return fuzz::WriteInput(script, data, room);
}

extern "C" size_t LLVMFuzzerCustomCrossOver(const uint8_t* data, size_t size, const uint8_t* other,
                                            size_t other_size, uint8_t* out, size_t room,
                                            unsigned seed) {
  // libFuzzer would spend half of its runs here.
  if (seed % 4 != 0) return 0;
  v4l2tape::pb::Trace script = fuzz::ReadInput(data, size);
  fuzz::Mutator(fuzz::LiveVocabularies(), seed).Splice(fuzz::ReadInput(other, other_size), &script);
  return fuzz::WriteInput(script, out, room);
}
