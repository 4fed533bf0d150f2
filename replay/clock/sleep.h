// The clock preload's side of clock_protocol.h: reading the virtual time, and waiting for it.

#ifndef V4L2_TAPE_REPLAY_CLOCK_SLEEP_H_
#define V4L2_TAPE_REPLAY_CLOCK_SLEEP_H_

#include <pthread.h>

#include <csignal>
#include <ctime>

#include "intercept/preload/libc.h"
#include "replay/clock/clock_protocol.h"

namespace v4l2tape::preload {

// The futex system call that takes libc's timespec.
#ifdef SYS_futex_time64
inline constexpr long kTimedFutex = sizeof(time_t) == sizeof(long) ? SYS_futex : SYS_futex_time64;
#else
inline constexpr long kTimedFutex = SYS_futex;
#endif

// Null if the real clock applies.
wire::VirtualTime* SharedTime();

// These need SharedTime. A thread that reads the clock again and again is made to sleep a little in
// ReadClock, because the clock would otherwise never move for it.
Nanos VirtualNow();
Nanos ReadClock();

// Whether the clock counts wall time, rather than the CPU time of a process or thread.
bool IsWallClock(clockid_t clock);

bool IsValid(const timespec& time);
Nanos NanosOf(const timespec& time);

// The virtual time for an absolute time of CLOCK_MONOTONIC or CLOCK_REALTIME. The two are decades
// apart, so the value shows which it is.
Nanos DeadlineOf(const timespec& time);

// Makes a call that waits until `deadline` at the latest. `wait` must block without a timeout if it
// gets true, and fail with EINTR at a signal; and must not block if it gets false.
long WaitUntil(Nanos deadline, Callback<long(bool forever)> wait);

// For a function that takes an absolute time, and that goes on waiting after a signal. `wait` gets
// a time on CLOCK_MONOTONIC or CLOCK_REALTIME to pass to it, and returns 0 or an errno.
int WaitWithTime(Nanos deadline, Callback<int(const timespec*)> wait);

// FUTEX_WAIT_BITSET until `deadline`. `flags` are added to the operation. Returns 0 or an errno.
int WaitOnFutex(Nanos deadline, const void* word, uint32_t value, int flags, uint32_t bits);

// A signal mask of the program's, with the tick let through.
class MaskWithTick {
 public:
  explicit MaskWithTick(const sigset_t* mask) : given_(mask != nullptr) {
    if (!given_) return;
    mask_ = *mask;
    sigdelset(&mask_, wire::kTickSignal);
  }

  const sigset_t* get() const { return given_ ? &mask_ : nullptr; }

 private:
  bool given_;
  sigset_t mask_;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_CLOCK_SLEEP_H_
