// The virtual clock of --clock=virtual, as v4l2-tape shares it with the clock preload.
//
// The clock stands still while any thread of the command runs. The preload turns each timed wait
// into one without a timeout, and lists its deadline here. When every thread is asleep, v4l2-tape
// moves the clock to the earliest deadline or to the device's next moment, and sends kTickSignal to
// the thread that is due. It wakes one thread at a time, so their order is the same in every run.

#ifndef V4L2_TAPE_REPLAY_CLOCK_CLOCK_PROTOCOL_H_
#define V4L2_TAPE_REPLAY_CLOCK_CLOCK_PROTOCOL_H_

#include <atomic>
#include <cstdint>

#include "base/clock.h"

namespace v4l2tape::wire {

// A real-time signal near the top of the range, where programs rarely look. valgrind has the last.
inline constexpr int kTickSignal = 62;

// CLOCK_MONOTONIC at the start of a run. It is the same in every run, and so are the timestamps.
inline constexpr Nanos kVirtualStart = 1000 * kSecond;

struct Sleeper {
  std::atomic<uint32_t> tid;  // 0 if the entry is free.
  uint32_t pid;
  alignas(8) std::atomic<Nanos> deadline;  // 0 until the entry is complete.
};

struct VirtualTime {
  static constexpr uint32_t kMostSleepers = 4096;

  alignas(8) std::atomic<Nanos> now;  // CLOCK_MONOTONIC.
  alignas(8) Nanos realtime_offset;   // CLOCK_REALTIME minus CLOCK_MONOTONIC.
  std::atomic<uint32_t> ended;        // v4l2-tape has gone, and the real clock applies again.
  std::atomic<uint32_t> sleepers_used;
  Sleeper sleepers[kMostSleepers];
};

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_REPLAY_CLOCK_CLOCK_PROTOCOL_H_
