// poll, select and epoll. The libc wrappers and the system call dispatcher both use these. A wait
// with no node in it goes straight to `real`, the real call.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_WAIT_CALLS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_WAIT_CALLS_H_

#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>

#include <algorithm>
#include <csignal>
#include <span>

#include "base/clock.h"
#include "intercept/preload/libc.h"
#include "intercept/wire.h"

namespace v4l2tape::preload {

inline constexpr Nanos kForever = -1;
inline constexpr Nanos kInvalidTimeout = -2;  // The kernel refuses it.

inline Nanos Timeout(int milliseconds) {
  return milliseconds < 0 ? kForever : milliseconds * kMillisecond;
}

inline Nanos Timeout(int64_t seconds, Nanos fraction) {
  constexpr int64_t kYear = 31'536'000;
  if (seconds < 0 || fraction < 0) return kInvalidTimeout;
  return std::min(seconds, kYear) * kSecond + fraction;
}

// Takes a timespec of any width.
template <typename Time>
Nanos Timeout(const Time* time) {
  if (time == nullptr) return kForever;
  return time->tv_nsec >= kSecond ? kInvalidTimeout : Timeout(time->tv_sec, time->tv_nsec);
}

// The arguments that every kind of wait has.
struct WaitLimits {
  Nanos timeout;
  const sigset_t* mask = nullptr;
  uint32_t traits = 0;
};

// A poll, select or epoll wait, split into nodes and other descriptors.
struct Wait {
  Wait(wire::Function function, const WaitLimits& limits)
      : call{.function = function, .traits = limits.traits, .timeout = limits.timeout},
        mask(limits.mask) {}

  // Adds the descriptor to `entries` and returns true if it is a node and there is room.
  bool Add(int fd, uint32_t events, int position);

  std::span<wire::WaitEntry> nodes() { return {entries, entry_count}; }

  wire::Call call;
  const sigset_t* mask;
  wire::WaitEntry entries[kMaxWaitEntries];
  size_t entry_count = 0;
  int node_fd = -1;          // The descriptor of one of the entries.
  pollfd* others = nullptr;  // The array has room for one more entry, which a hook may use.
  size_t other_count = 0;
};

int Poll(pollfd* fds, nfds_t count, const WaitLimits& limits, Callback<int()> real);

struct SelectCall {
  int limit;
  fd_set* sets[3];  // To read, to write, and for exceptions.
};
int Select(const SelectCall& select, const WaitLimits& limits, Callback<int()> real);

// select and the system calls ppoll and pselect6 update their timeout to the time that remains.
// This does the same if `wait` has not called the callback that it is given, which calls `real`.
// `unit` is that of `fraction`.
template <typename Seconds, typename Fraction>
int CountDown(Seconds& seconds, Fraction& fraction, Nanos unit, Callback<int()> real,
              Callback<int(Callback<int()>)> wait) {
  const Nanos timeout = Timeout(seconds, fraction * unit);
  const Nanos start = Now();
  bool kernel_counted = false;
  const int result = wait([&] {
    kernel_counted = true;
    return real();
  });
  if (kernel_counted) return result;
  const Nanos left = result == 0 ? 0 : std::max<Nanos>(timeout - (Now() - start), 0);
  seconds = static_cast<Seconds>(left / kSecond);
  fraction = static_cast<Fraction>(left % kSecond / unit);
  return result;
}

// select, with a timeval of any width.
template <typename Time>
int SelectAndCountDown(const SelectCall& select, Time* time, uint32_t traits,
                       Callback<int()> real) {
  if (time == nullptr) return Select(select, {kForever, nullptr, traits}, real);
  const WaitLimits limits{Timeout(time->tv_sec, time->tv_usec * kMicrosecond), nullptr, traits};
  return CountDown(time->tv_sec, time->tv_usec, kMicrosecond, real,
                   [&](Callback<int()> counted) { return Select(select, limits, counted); });
}

struct EpollCall {
  int epoll_fd;
  epoll_event* out;
  int room;
  WaitLimits limits;

  // Replaces the entries of `wait` with the nodes that this epoll set watches.
  void FindNodes(Wait& wait) const;
};
int Epoll(const EpollCall& epoll, Callback<int()> real);

// epoll_ctl. `real` takes the event to register.
int ControlEpoll(int epoll_fd, int operation, int fd, epoll_event* event,
                 Callback<int(epoll_event*)> real);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_WAIT_CALLS_H_
