// Decides when the recorder leaves calls in the ring for later.
//
// Programs make most of their calls in short bursts, as when they list formats and controls, and
// then wait for frames. Decoding during a burst would take the processor from the program on a
// board with one core. So the recorder waits for the burst to end, for a limited time. The work is
// the same, but falls into time that would be idle.

#ifndef V4L2_TAPE_TRACER_BURST_GATE_H_
#define V4L2_TAPE_TRACER_BURST_GATE_H_

#include <cstdint>
#include <utility>

#include "base/clock.h"

namespace v4l2tape {

class BurstGate {
 public:
  // With the time to write and sync them, the calls are still on the disk within a second.
  static constexpr Nanos kLongestDelay = 400 * kMillisecond;

  // Call it after each sleep, with the number of calls that have been started so far.
  bool ShouldWait(Nanos now, uint32_t calls) {
    return std::exchange(calls_, calls) != calls && now < emptied_at_ + kLongestDelay;
  }

  // Call it when the ring has been found empty.
  void NoteEmptied(Nanos now, uint32_t calls) {
    emptied_at_ = now;
    calls_ = calls;
  }

 private:
  Nanos emptied_at_ = 0;
  uint32_t calls_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_BURST_GATE_H_
