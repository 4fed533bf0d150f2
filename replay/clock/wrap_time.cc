// The wrappers of the functions that read a clock or sleep.

#include <poll.h>
#include <sys/time.h>

#include <algorithm>

#include "replay/clock/sleep.h"

namespace v4l2tape::preload {
namespace {

Nanos TimeOn(clockid_t clock) {
  const bool calendar = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE ||
                        clock == CLOCK_REALTIME_ALARM || clock == CLOCK_TAI;
  const Nanos offset = calendar ? SharedTime()->realtime_offset : 0;
  return ReadClock() + offset;
}

}  // namespace

WRAP(int, clock_gettime, (clockid_t clock, timespec* out)) {
  if (!IsWallClock(clock) || SharedTime() == nullptr) return NEXT(clock_gettime)(clock, out);
  *out = ToTimespec(TimeOn(clock));
  return 0;
}

WRAP(int, gettimeofday, (timeval * out, void* zone)) {
  const int result = NEXT(gettimeofday)(out, zone);
  if (result != 0 || out == nullptr || SharedTime() == nullptr) return result;
  const timespec now = ToTimespec(TimeOn(CLOCK_REALTIME));
  *out = {now.tv_sec, static_cast<suseconds_t>(now.tv_nsec / kMicrosecond)};
  return 0;
}

WRAP(time_t, time, (time_t * out)) {
  timespec now{};
  Wrapclock_gettime(CLOCK_REALTIME, &now);
  if (out != nullptr) *out = now.tv_sec;
  return now.tv_sec;
}

WRAP(int, timespec_get, (timespec * out, int base)) {
  if (base != TIME_UTC) return NEXT(timespec_get)(out, base);
  return Wrapclock_gettime(CLOCK_REALTIME, out) == 0 ? base : 0;
}

WRAP(int, clock_nanosleep, (clockid_t clock, int flags, const timespec* time, timespec* left)) {
  if (!IsWallClock(clock) || SharedTime() == nullptr || time == nullptr || !IsValid(*time))
    return NEXT(clock_nanosleep)(clock, flags, time, left);
  const KeepErrno keep;
  const bool absolute = (flags & TIMER_ABSTIME) != 0;
  const Nanos deadline = absolute ? DeadlineOf(*time) : VirtualNow() + NanosOf(*time);
  if (WaitUntil(deadline, [](bool forever) { return LIBC(poll)(nullptr, 0, forever ? -1 : 0); }) ==
      0)
    return 0;
  if (left != nullptr && !absolute) *left = ToTimespec(std::max<Nanos>(deadline - VirtualNow(), 0));
  return EINTR;
}

WRAP(int, nanosleep, (const timespec* time, timespec* left)) {
  const int error = Wrapclock_nanosleep(CLOCK_MONOTONIC, 0, time, left);
  return error == 0 ? 0 : Fail(error);
}

WRAP(int, thrd_sleep, (const timespec* time, timespec* left)) {
  const int error = Wrapclock_nanosleep(CLOCK_MONOTONIC, 0, time, left);
  return error == 0 ? 0 : error == EINTR ? -1 : -2;
}

WRAP(int, usleep, (useconds_t microseconds)) {
  const timespec time = ToTimespec(microseconds * kMicrosecond);
  return Wrapnanosleep(&time, nullptr);
}

WRAP(unsigned, sleep, (unsigned seconds)) {
  timespec time = {static_cast<time_t>(seconds), 0};
  return Wrapnanosleep(&time, &time) == 0 ? 0 : time.tv_sec;
}

}  // namespace v4l2tape::preload
