// The wrappers of the functions that wait for something else, with a timeout. The replay preload
// comes before this one, and passes on only the waits that include no node.

#include <linux/futex.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <threads.h>

#include <algorithm>
#include <cstdarg>

#include "replay/clock/sleep.h"

namespace v4l2tape::preload {
namespace {

constexpr timespec kNoTime = {};

bool IsTimed(const timespec* time) {
  return time != nullptr && IsValid(*time) && SharedTime() != nullptr;
}

// `wait` gets the timeout to use.
int WithTimeout(const timespec* time, Callback<int(const timespec*)> wait) {
  if (!IsTimed(time)) return wait(time);
  return static_cast<int>(WaitUntil(VirtualNow() + NanosOf(*time), [&](bool forever) {
    return wait(forever ? nullptr : &kNoTime);
  }));
}

int WithMilliseconds(int timeout, Callback<int(int)> wait) {
  const timespec time = ToTimespec(timeout * kMillisecond);
  if (timeout <= 0 || !IsTimed(&time)) return wait(timeout);
  return WithTimeout(&time,
                     [&](const timespec* actual) { return wait(actual == nullptr ? -1 : 0); });
}

// `wait` gets the absolute time to use, and returns 0 or an errno.
int WithDeadline(const timespec* time, Callback<int(const timespec*)> wait) {
  return IsTimed(time) ? WaitWithTime(DeadlineOf(*time), wait) : wait(time);
}

// The same for a function that returns -1 and sets errno.
int WithDeadlineAndErrno(const timespec* time, Callback<long(const timespec*)> wait) {
  const int error =
      WithDeadline(time, [&](const timespec* actual) { return wait(actual) == 0 ? 0 : errno; });
  return error == 0 ? 0 : Fail(error);
}

// GLib, libstdc++ and Rust build their timed waits on the futex system call. A futex that is shared
// between processes is left alone: that is how the replay preload waits for v4l2-tape.
long Futex(const SystemCall& call) {
  const int operation = call.Int(1) & ~FUTEX_CLOCK_REALTIME;
  const bool relative = operation == FUTEX_WAIT_PRIVATE;
  const bool absolute = operation == FUTEX_WAIT_BITSET_PRIVATE || operation == FUTEX_WAIT_BITSET;
  const auto* time = call.Pointer<const timespec>(3);
  const uint32_t bits = relative ? FUTEX_BITSET_MATCH_ANY : call.Int(5);
  if (!(relative || absolute) || bits == 0 || !IsTimed(time)) return call.Make();
  const int error =
      WaitOnFutex(relative ? VirtualNow() + NanosOf(*time) : DeadlineOf(*time),
                  call.Pointer<const void>(0), call.Int(2), operation & FUTEX_PRIVATE_FLAG, bits);
  return error == 0 ? 0 : Fail(error);
}

}  // namespace

WRAP(int, poll, (pollfd * fds, nfds_t count, int timeout)) {
  return WithMilliseconds(timeout, [&](int actual) { return NEXT(poll)(fds, count, actual); });
}

WRAP(int, ppoll, (pollfd * fds, nfds_t count, const timespec* time, const sigset_t* mask)) {
  return WithTimeout(time, [&](const timespec* actual) {
    return NEXT(ppoll)(fds, count, actual, MaskWithTick(mask).get());
  });
}

WRAP(int, pselect,
     (int limit, fd_set* in, fd_set* out, fd_set* except, const timespec* time,
      const sigset_t* mask)) {
  return WithTimeout(time, [&](const timespec* actual) {
    return NEXT(pselect)(limit, in, out, except, actual, MaskWithTick(mask).get());
  });
}

WRAP(int, select, (int limit, fd_set* in, fd_set* out, fd_set* except, timeval* time)) {
  if (time == nullptr || time->tv_sec < 0 || time->tv_usec < 0 || SharedTime() == nullptr)
    return NEXT(select)(limit, in, out, except, time);
  const Nanos timeout = NanosOf({time->tv_sec, 0}) + time->tv_usec * kMicrosecond;
  const Nanos deadline = VirtualNow() + timeout;
  timespec left = ToTimespec(timeout);
  const int result = Wrappselect(limit, in, out, except, &left, nullptr);
  left = ToTimespec(std::max<Nanos>(deadline - VirtualNow(), 0));
  *time = {left.tv_sec, static_cast<suseconds_t>(left.tv_nsec / kMicrosecond)};
  return result;
}

WRAP(int, epoll_wait, (int fd, epoll_event* out, int room, int timeout)) {
  return WithMilliseconds(timeout,
                          [&](int actual) { return NEXT(epoll_wait)(fd, out, room, actual); });
}

WRAP(int, epoll_pwait, (int fd, epoll_event* out, int room, int timeout, const sigset_t* mask)) {
  return WithMilliseconds(timeout, [&](int actual) {
    return NEXT(epoll_pwait)(fd, out, room, actual, MaskWithTick(mask).get());
  });
}

WRAP(int, epoll_pwait2,
     (int fd, epoll_event* out, int room, const timespec* time, const sigset_t* mask)) {
  return WithTimeout(time, [&](const timespec* actual) {
    return NEXT(epoll_pwait2)(fd, out, room, actual, MaskWithTick(mask).get());
  });
}

WRAP(int, sigtimedwait, (const sigset_t* wanted, siginfo_t* info, const timespec* time)) {
  return WithTimeout(time, [&](const timespec* actual) {
    return NEXT(sigtimedwait)(MaskWithTick(wanted).get(), info, actual);
  });
}

#ifdef __GLIBC__
WRAP(int, pthread_cond_clockwait,
     (pthread_cond_t * condition, pthread_mutex_t* mutex, clockid_t clock, const timespec* time)) {
  return WithDeadline(time, [&](const timespec* actual) {
    return NEXT(pthread_cond_clockwait)(condition, mutex, clock, actual);
  });
}
#endif

WRAP(int, pthread_cond_timedwait,
     (pthread_cond_t * condition, pthread_mutex_t* mutex, const timespec* time)) {
  if (!IsTimed(time)) return NEXT(pthread_cond_timedwait)(condition, mutex, time);
#ifdef __GLIBC__
  return Wrappthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, time);
#else
  return WithDeadline(time, [&](const timespec* actual) {
    return NEXT(pthread_cond_timedwait)(condition, mutex, actual);
  });
#endif
}

WRAP(int, cnd_timedwait,
     (pthread_cond_t * condition, pthread_mutex_t* mutex, const timespec* time)) {
  const int error = Wrappthread_cond_timedwait(condition, mutex, time);
  return error == 0 ? thrd_success : error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

WRAP(int, pthread_timedjoin_np, (pthread_t thread, void** result, const timespec* time)) {
  return WithDeadline(time, [&](const timespec* actual) {
    return NEXT(pthread_timedjoin_np)(thread, result, actual);
  });
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_TIMED_LOCK(timed, clocked, With)                                                      \
  WRAP(int, timed, (void* lock, const timespec* time)) {                                           \
    return With(time, [&](const timespec* actual) { return NEXT(timed)(lock, actual); });          \
  }                                                                                                \
  WRAP(int, clocked, (void* lock, clockid_t clock, const timespec* time)) {                        \
    return With(time, [&](const timespec* actual) { return NEXT(clocked)(lock, clock, actual); }); \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_TIMED_LOCK(pthread_mutex_timedlock, pthread_mutex_clocklock, WithDeadline)
WRAP_TIMED_LOCK(pthread_rwlock_timedrdlock, pthread_rwlock_clockrdlock, WithDeadline)
WRAP_TIMED_LOCK(pthread_rwlock_timedwrlock, pthread_rwlock_clockwrlock, WithDeadline)
WRAP_TIMED_LOCK(sem_timedwait, sem_clockwait, WithDeadlineAndErrno)

WRAP(long, syscall, (long number, ...)) {
  va_list list;
  va_start(list, number);
  const SystemCall call = SystemCall::From(number, list);
  va_end(list);
  return number == kTimedFutex ? Futex(call) : call.Make();
}

}  // namespace v4l2tape::preload
