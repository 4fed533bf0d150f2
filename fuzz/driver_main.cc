// The libFuzzer program behind `v4l2-tape fuzz-driver`. It adds the custom mutator and crossover to
// the target in driver/target.h.

#include "fuzz/calls.h"
#include "fuzz/driver/target.h"
#include "fuzz/mutator.h"

namespace v4l2tape::fuzz {
namespace {

// Returns the input to mutate. Much of a run's time goes to calls that change nothing, so this
// usually drops them.
pb::Trace StartingPoint(const uint8_t* data, size_t size, Random& random) {
  auto essence = LivePlanner().EssenceOf({reinterpret_cast<const char*>(data), size});
  return essence && random.Chance(80) ? *std::move(essence) : ReadInput(data, size);
}

size_t WriteMutant(pb::Trace input, Random& random, uint8_t* data, size_t room) {
  if (!LivePlanner().HasTimeForFrames()) DropFrames(&input, /*start=*/random.Chance(20));
  return WriteInput(input, data, room);
}

}  // namespace
}  // namespace v4l2tape::fuzz

namespace fuzz = v4l2tape::fuzz;

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t room, unsigned seed) {
  fuzz::Random random(~seed);
  if (const auto planned = fuzz::LivePlanner().Next(random))
    return fuzz::WriteInput(*planned, data, room);
  v4l2tape::pb::Trace input = fuzz::StartingPoint(data, size, random);
  fuzz::Mutator(fuzz::LivePlanner().vocabularies(), seed)
      .Mutate(&input, fuzz::LivePlanner().HasTimeForFrames());
  return fuzz::WriteMutant(std::move(input), random, data, room);
}

extern "C" size_t LLVMFuzzerCustomCrossOver(const uint8_t* data, size_t size, const uint8_t* other,
                                            size_t other_size, uint8_t* out, size_t room,
                                            unsigned seed) {
  // Decline three in four crossovers. libFuzzer would otherwise spend half of its runs on them.
  if (seed % 4 != 0 || fuzz::LivePlanner().HasUrgent()) return 0;
  fuzz::Random random(~seed);
  v4l2tape::pb::Trace input = fuzz::StartingPoint(data, size, random);
  fuzz::Mutator(fuzz::LivePlanner().vocabularies(), seed)
      .Splice(fuzz::ReadInput(other, other_size), &input);
  return fuzz::WriteMutant(std::move(input), random, out, room);
}
