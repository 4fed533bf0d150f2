// The wrappers of poll, select and epoll.

#include "intercept/preload/trap.h"
#include "intercept/preload/wait_calls.h"

namespace v4l2tape::preload {
namespace {

using wire::kCancellable;

#if __TIMESIZE == 32
// The timespec and the timeval of a 32-bit program with 64-bit time.
struct Timespec64 {
  int64_t tv_sec;
  long tv_nsec;
};
struct Timeval64 {
  int64_t tv_sec;
  int64_t tv_usec;
};
#endif

}  // namespace

WRAP(int, poll, (pollfd * fds, nfds_t count, int timeout)) {
  return Poll(fds, count, {Timeout(timeout), nullptr, kCancellable},
              [&] { return NEXT(poll)(fds, count, timeout); });
}

WRAP(int, epoll_wait, (int fd, epoll_event* out, int room, int timeout)) {
  return Epoll({fd, out, room, {Timeout(timeout), nullptr, kCancellable}},
               [&] { return NEXT(epoll_wait)(fd, out, room, timeout); });
}

WRAP(int, epoll_pwait, (int fd, epoll_event* out, int room, int timeout, const sigset_t* given)) {
  const MaskWithoutTrap mask(given);
  return Epoll({fd, out, room, {Timeout(timeout), mask.get(), kCancellable}},
               [&] { return NEXT(epoll_pwait)(fd, out, room, timeout, mask.get()); });
}

WRAP(int, epoll_ctl, (int epoll_fd, int operation, int fd, epoll_event* event)) {
  return ControlEpoll(epoll_fd, operation, fd, event, [&](epoll_event* actual) {
    return NEXT(epoll_ctl)(epoll_fd, operation, fd, actual);
  });
}

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_TIMED_WAITS(select, ppoll, pselect, epoll_pwait2, Timeval, Timespec)               \
  WRAP(int, select, (int limit, fd_set* in, fd_set* out, fd_set* except, Timeval* time)) {      \
    return SelectAndCountDown({limit, {in, out, except}}, time, kCancellable,                   \
                              [&] { return NEXT(select)(limit, in, out, except, time); });      \
  }                                                                                             \
  WRAP(int, ppoll, (pollfd * fds, nfds_t count, const Timespec* time, const sigset_t* given)) { \
    const MaskWithoutTrap mask(given);                                                          \
    return Poll(fds, count, {Timeout(time), mask.get(), kCancellable},                          \
                [&] { return NEXT(ppoll)(fds, count, time, mask.get()); });                     \
  }                                                                                             \
  WRAP(int, pselect,                                                                            \
       (int limit, fd_set* in, fd_set* out, fd_set* except, const Timespec* time,               \
        const sigset_t* given)) {                                                               \
    const MaskWithoutTrap mask(given);                                                          \
    return Select({limit, {in, out, except}}, {Timeout(time), mask.get(), kCancellable},        \
                  [&] { return NEXT(pselect)(limit, in, out, except, time, mask.get()); });     \
  }                                                                                             \
  WRAP(int, epoll_pwait2,                                                                       \
       (int fd, epoll_event* out, int room, const Timespec* time, const sigset_t* given)) {     \
    const MaskWithoutTrap mask(given);                                                          \
    return Epoll({fd, out, room, {Timeout(time), mask.get(), kCancellable}},                    \
                 [&] { return NEXT(epoll_pwait2)(fd, out, room, time, mask.get()); });          \
  }

WRAP_TIMED_WAITS(select, ppoll, pselect, epoll_pwait2, timeval, timespec)
#if __TIMESIZE == 32
WRAP_TIMED_WAITS(__select64, __ppoll64, __pselect64, __epoll_pwait2_time64, Timeval64, Timespec64)
#endif

WRAP(int, __poll_chk, (pollfd * fds, nfds_t count, int timeout, size_t room)) {
  if (room / sizeof *fds < count) return NEXT(__poll_chk)(fds, count, timeout, room);
  return Wrappoll(fds, count, timeout);
}

WRAP(int, __ppoll_chk,
     (pollfd * fds, nfds_t count, const timespec* time, const sigset_t* mask, size_t room)) {
  if (room / sizeof *fds < count) return NEXT(__ppoll_chk)(fds, count, time, mask, room);
  return Wrapppoll(fds, count, time, mask);
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

}  // namespace v4l2tape::preload
