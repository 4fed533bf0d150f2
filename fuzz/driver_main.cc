// The libFuzzer program behind `v4l2-tape fuzz-driver`. It adds the custom mutator and crossover to
// the target in driver/target.h.

#include "fuzz/driver/target.h"
#include "fuzz/mutator.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape::fuzz {
namespace {

// Returns the input to mutate. Most of a run's time goes to calls that change nothing and to
// producing frames. So this usually drops the former, and for a slow input often drops the latter.
pb::Trace StartingPoint(const uint8_t* data, size_t size, unsigned seed) {
  constexpr Nanos kFairTime = 25 * kMillisecond;
  Random random(~seed);
  const LastRun* last_run = LastRunOf(data, size);
  if (last_run == nullptr) return ReadInput(data, size);
  pb::Trace input = random.Chance(80) ? last_run->essence : ReadInput(data, size);
  if (random.Below(last_run->duration) < kFairTime) return input;
  // Drop either VIDIOC_QBUF or VIDIOC_STREAMON. Without VIDIOC_QBUF the stream is still started.
  const bool dry = random.Chance(50);
  auto& events = *input.mutable_events();
  events.erase(std::remove_if(events.begin(), events.end(),
                              [&](const pb::Event& call) {
                                return IsBlockingIo(call) || call.has_wait() ||
                                       Is(call, dry ? api::VIDIOC_QBUF : api::VIDIOC_STREAMON);
                              }),
               events.end());
  return input;
}

}  // namespace
}  // namespace v4l2tape::fuzz

namespace fuzz = v4l2tape::fuzz;

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t room, unsigned seed) {
  v4l2tape::pb::Trace input = fuzz::StartingPoint(data, size, seed);
  fuzz::Mutator(fuzz::LiveVocabularies(), seed).Mutate(&input);
  return fuzz::WriteInput(input, data, room);
}

extern "C" size_t LLVMFuzzerCustomCrossOver(const uint8_t* data, size_t size, const uint8_t* other,
                                            size_t other_size, uint8_t* out, size_t room,
                                            unsigned seed) {
  // Decline three in four crossovers. libFuzzer would otherwise spend half of its runs on them.
  if (seed % 4 != 0) return 0;
  v4l2tape::pb::Trace input = fuzz::StartingPoint(data, size, seed);
  fuzz::Mutator(fuzz::LiveVocabularies(), seed).Splice(fuzz::ReadInput(other, other_size), &input);
  return fuzz::WriteInput(input, out, room);
}
