// The monotonic clock in nanoseconds. Needs only libc, so the preloads use it too.

#ifndef V4L2_TAPE_BASE_CLOCK_H_
#define V4L2_TAPE_BASE_CLOCK_H_

#include <cstdint>
#include <ctime>

namespace v4l2tape {

using Nanos = int64_t;
inline constexpr Nanos kMicrosecond = 1000;
inline constexpr Nanos kMillisecond = 1000 * kMicrosecond;
inline constexpr Nanos kSecond = 1000 * kMillisecond;

inline Nanos Now() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * kSecond + now.tv_nsec;
}

inline timespec ToTimespec(Nanos time) {
  return {static_cast<time_t>(time / kSecond), static_cast<long>(time % kSecond)};
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_CLOCK_H_
