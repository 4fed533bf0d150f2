// The wrappers of timerfd, POSIX timers, setitimer and alarm.
//
// The kernel's timer stays unarmed. A thread of this preload, started with the first timer, sleeps
// until the virtual expiry and then makes the kernel's timer expire at once. So the program is
// notified in the usual way.

#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/time.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <span>

#include "replay/clock/sleep.h"

namespace v4l2tape::preload {
namespace {

struct Timer {
  enum Kind { kFree, kFd, kPosix, kAlarm };

  Kind kind;
  intptr_t id;
  Nanos expiry;  // 0 if it is not armed.
  Nanos interval;
};

constinit Timer timers[1024] = {};
std::atomic<size_t> timers_used;
std::atomic<bool> locked;
std::atomic<uint32_t> changes;  // A futex, on which the timer thread sleeps.
bool thread_runs;

// Guards the table. Signal handlers set timers too, so signals are blocked meanwhile.
class Lock {
 public:
  Lock() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask_);
    while (locked.exchange(true)) sched_yield();
  }
  Lock(const Lock&) = delete;
  ~Lock() {
    locked = false;
    pthread_sigmask(SIG_SETMASK, &mask_, nullptr);
  }

 private:
  sigset_t mask_;
};

std::span<Timer> Timers() { return {timers, timers_used}; }

Timer* Find(Timer::Kind kind, intptr_t id) {
  for (Timer& timer : Timers()) {
    if (timer.kind == kind && timer.id == id) return &timer;
  }
  return nullptr;
}

// Null if the table is full. That timer then keeps to the real clock.
Timer* FindOrAdd(Timer::Kind kind, intptr_t id) {
  if (Timer* timer = Find(kind, id)) return timer;
  Timer* timer = Find(Timer::kFree, 0);
  if (timer == nullptr && timers_used < std::size(timers)) timer = &timers[timers_used++];
  if (timer != nullptr) *timer = {kind, id};
  return timer;
}

void Remove(Timer::Kind kind, intptr_t id) {
  if (timers_used == 0) return;
  const Lock lock;
  if (Timer* timer = Find(kind, id)) *timer = {};
}

void AddExpiry(int fd) {
  constexpr unsigned long kSetTicks = _IOW('T', 0, uint64_t);
  pollfd unread{fd, POLLIN};
  uint64_t count = 0;
  if (LIBC(poll)(&unread, 1, 0) == 1) Syscall(SYS_read, fd, &count, sizeof count);
  ++count;
  // Not every kernel has this ioctl. Without it, unread expiries count as one.
  const itimerspec past{.it_value = {0, 1}};
  if (Syscall(SYS_ioctl, fd, kSetTicks, &count) == 0) return;
  itimerspec left{};
  LIBC(timerfd_settime)(fd, 0, &past, nullptr);
  while (LIBC(timerfd_gettime)(fd, &left) == 0 && left.it_value.tv_nsec != 0) sched_yield();
}

void Expire(const Timer& timer) {
  if (timer.kind == Timer::kFd) return AddExpiry(static_cast<int>(timer.id));
  if (timer.kind == Timer::kAlarm) {
    kill(getpid(), SIGALRM);
    return;
  }
  timer_t id = PointerTo(timer.id);
  itimerspec left{.it_value = {0, 1}};
  LIBC(timer_settime)(id, 0, &left, nullptr);
  // Keep running until it has expired, or the clock could move on first.
  while (LIBC(timer_gettime)(id, &left) == 0 && left.it_value.tv_nsec != 0) sched_yield();
}

void* RunTimers(void* /*unused*/) {
  while (SharedTime() != nullptr) {
    const uint32_t seen = changes;
    Nanos earliest = INT64_MAX;
    {
      const Lock lock;
      for (Timer& timer : Timers()) {
        if (timer.expiry != 0 && timer.expiry <= VirtualNow()) {
          Expire(timer);
          timer.expiry = timer.interval != 0 ? timer.expiry + timer.interval : 0;
        }
        if (timer.expiry != 0) earliest = std::min(earliest, timer.expiry);
      }
    }
    if (earliest == INT64_MAX) {
      Syscall(kTimedFutex, &changes, FUTEX_WAIT_PRIVATE, seen, nullptr);
    } else {
      WaitOnFutex(earliest, &changes, seen, FUTEX_PRIVATE_FLAG, FUTEX_BITSET_MATCH_ANY);
    }
  }
  return nullptr;
}

// The child of a fork has no timer thread, and inherits no timer that it would have to run.
AT_LOAD(ResetAtFork) {
  AfterFork([] {
    timers_used = 0;
    locked = thread_runs = false;
  });
}

itimerspec SettingOf(const Timer& timer) {
  const Nanos left = timer.expiry == 0 ? 0 : std::max<Nanos>(timer.expiry - VirtualNow(), 1);
  return {ToTimespec(timer.interval), ToTimespec(left)};
}

// Returns false if the timer keeps to the real clock. Either pointer may be null.
bool Exchange(Timer::Kind kind, intptr_t id, bool absolute, const itimerspec* setting,
              itimerspec* old) {
  if (SharedTime() == nullptr ||
      (setting != nullptr && (!IsValid(setting->it_value) || !IsValid(setting->it_interval)))) {
    return false;
  }
  const KeepErrno keep;
  const Lock lock;
  Timer* timer = kind == Timer::kAlarm ? FindOrAdd(kind, id) : Find(kind, id);
  if (timer == nullptr) return false;
  const itimerspec before = SettingOf(*timer);
  if (setting != nullptr) {
    const Nanos value = NanosOf(setting->it_value);
    const Nanos expiry = absolute ? DeadlineOf(setting->it_value) : VirtualNow() + value;
    timer->expiry = value == 0 ? 0 : std::max(expiry, VirtualNow());
    timer->interval = NanosOf(setting->it_interval);
    // Setting a timerfd discards its unread expiries.
    constexpr itimerspec kUnarmed = {};
    if (kind == Timer::kFd) LIBC(timerfd_settime)(static_cast<int>(id), 0, &kUnarmed, nullptr);
    pthread_t thread;
    if (value != 0 && !thread_runs)
      thread_runs = LIBC(pthread_create)(&thread, nullptr, RunTimers, nullptr) == 0;
    ++changes;
    Syscall(SYS_futex, &changes, FUTEX_WAKE_PRIVATE, 1);
  }
  if (old != nullptr) *old = before;
  return true;
}

void Add(Timer::Kind kind, intptr_t id) {
  if (SharedTime() == nullptr) return;
  const Lock lock;
  if (Timer* timer = FindOrAdd(kind, id)) *timer = {kind, id};
}

timespec TimespecOf(timeval time) {
  return {time.tv_sec, static_cast<long>(time.tv_usec * kMicrosecond)};
}

timeval TimevalOf(timespec time) {
  time = ToTimespec(NanosOf(time) + kMicrosecond - 1);
  return {time.tv_sec, static_cast<suseconds_t>(time.tv_nsec / kMicrosecond)};
}

bool ExchangeAlarm(int which, const itimerval* given, itimerval* old) {
  itimerspec setting{};
  if (given != nullptr) setting = {TimespecOf(given->it_interval), TimespecOf(given->it_value)};
  itimerspec before;
  if (which != ITIMER_REAL ||
      !Exchange(Timer::kAlarm, 0, false, given != nullptr ? &setting : nullptr, &before))
    return false;
  if (old != nullptr) *old = {TimevalOf(before.it_interval), TimevalOf(before.it_value)};
  return true;
}

}  // namespace

WRAP(int, timerfd_create, (int clock, int flags)) {
  const int fd = NEXT(timerfd_create)(clock, flags);
  if (fd >= 0) Add(Timer::kFd, fd);
  return fd;
}

WRAP(int, timerfd_settime, (int fd, int flags, const itimerspec* setting, itimerspec* old)) {
  if (Exchange(Timer::kFd, fd, (flags & TFD_TIMER_ABSTIME) != 0, setting, old)) return 0;
  return NEXT(timerfd_settime)(fd, flags, setting, old);
}

WRAP(int, timerfd_gettime, (int fd, itimerspec* out)) {
  return Exchange(Timer::kFd, fd, false, nullptr, out) ? 0 : NEXT(timerfd_gettime)(fd, out);
}

WRAP(int, close, (int fd)) {
  if (Find(Timer::kFd, fd) != nullptr) Remove(Timer::kFd, fd);
  return NEXT(close)(fd);
}

WRAP(int, timer_create, (clockid_t clock, sigevent* notification, timer_t* id)) {
  const int result = NEXT(timer_create)(clock, notification, id);
  if (result == 0 && IsWallClock(clock)) Add(Timer::kPosix, reinterpret_cast<intptr_t>(*id));
  return result;
}

WRAP(int, timer_settime, (intptr_t id, int flags, const itimerspec* setting, itimerspec* old)) {
  if (Exchange(Timer::kPosix, id, (flags & TIMER_ABSTIME) != 0, setting, old)) return 0;
  return NEXT(timer_settime)(id, flags, setting, old);
}

WRAP(int, timer_gettime, (intptr_t id, itimerspec* out)) {
  return Exchange(Timer::kPosix, id, false, nullptr, out) ? 0 : NEXT(timer_gettime)(id, out);
}

WRAP(int, timer_delete, (intptr_t id)) {
  Remove(Timer::kPosix, id);
  return NEXT(timer_delete)(id);
}

WRAP(int, setitimer, (int which, const itimerval* setting, itimerval* old)) {
  constexpr itimerval kUnarmed = {};
  if (ExchangeAlarm(which, setting != nullptr ? setting : &kUnarmed, old)) return 0;
  return NEXT(setitimer)(which, setting, old);
}

WRAP(int, getitimer, (int which, itimerval* out)) {
  return ExchangeAlarm(which, nullptr, out) ? 0 : NEXT(getitimer)(which, out);
}

WRAP(unsigned, alarm, (unsigned seconds)) {
  const itimerval setting{.it_value = {static_cast<time_t>(seconds), 0}};
  itimerval old{};
  Wrapsetitimer(ITIMER_REAL, &setting, &old);
  return old.it_value.tv_sec + (old.it_value.tv_usec != 0 ? 1 : 0);
}

WRAP(useconds_t, ualarm, (useconds_t first, useconds_t interval)) {
  const itimerval setting{TimevalOf(ToTimespec(interval * kMicrosecond)),
                          TimevalOf(ToTimespec(first * kMicrosecond))};
  itimerval old{};
  Wrapsetitimer(ITIMER_REAL, &setting, &old);
  return NanosOf(TimespecOf(old.it_value)) / kMicrosecond;
}

}  // namespace v4l2tape::preload
