#include "replay/clock/sleep.h"

#include <linux/futex.h>

#include <algorithm>
#include <climits>

#include "intercept/preload/cleanup.h"
#include "intercept/preload/hooks.h"
#include "intercept/preload/process.h"
#include "replay/server/protocol.h"

namespace v4l2tape::preload {

const char* const hooks::kSessionVariable = wire::kReplayVariable;

namespace {

std::atomic<wire::VirtualTime*> shared_time;

// One timed wait of this thread. A signal handler's waits nest inside it.
class Sleep {
 public:
  explicit Sleep(Nanos deadline) : deadline_(deadline), outer_(innermost) {
    const KeepErrno keep;
    // Each time, because a program may reset every handler and block every signal.
    struct sigaction action = {};
    action.sa_handler = OnTick;
    action.sa_flags = SA_RESTART | SA_ONSTACK;
    sigaction(wire::kTickSignal, &action, nullptr);
    uint64_t before = 0;
    Syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &kTickBit, &before, sizeof before);
    was_blocked_ = (before & kTickBit) != 0;
    innermost = this;
    _pthread_cleanup_push(&cleanup_, End, this);
    List();
  }
  Sleep(const Sleep&) = delete;
  ~Sleep() { _pthread_cleanup_pop(&cleanup_, 1); }

  bool IsDue() const {
    return shared_time.load()->now >= deadline_ || shared_time.load()->ended != 0;
  }
  bool TakeTick() { return ticked_.exchange(false); }

  // Far in the future until the tick, which sets it to the past.
  const timespec* limit() const { return &limit_; }

 private:
  static constexpr uint64_t kTickBit = uint64_t{1} << (wire::kTickSignal - 1);
  static inline thread_local Sleep* innermost;

  static void OnTick(int /*signal*/) {
    for (Sleep* sleep = innermost; sleep != nullptr; sleep = sleep->outer_) {
      sleep->ticked_ = true;
      if (sleep->IsDue()) sleep->limit_ = {};
    }
  }

  static void End(void* self) {
    const KeepErrno keep;
    const Sleep& sleep = *static_cast<Sleep*>(self);
    innermost = sleep.outer_;
    if (sleep.entry_ != nullptr && sleep.entry_->tid == WhoAmI().tid) {
      sleep.entry_->deadline = 0;
      sleep.entry_->tid = 0;
    }
    if (sleep.was_blocked_)
      Syscall(SYS_rt_sigprocmask, SIG_BLOCK, &kTickBit, nullptr, sizeof kTickBit);
  }

  void List() {
    wire::VirtualTime& shared = *shared_time;
    for (uint32_t i = 0;; i = (i + 1) % wire::VirtualTime::kMostSleepers) {
      wire::Sleeper& entry = shared.sleepers[i];
      if (uint32_t free = 0; !entry.tid.compare_exchange_strong(free, WhoAmI().tid)) continue;
      for (uint32_t used = shared.sleepers_used;
           used <= i && !shared.sleepers_used.compare_exchange_weak(used, i + 1);) {
      }
      entry_ = &entry;
      entry.pid = WhoAmI().pid;
      entry.deadline = deadline_;
      return;
    }
  }

  const Nanos deadline_;
  Sleep* const outer_;
  wire::Sleeper* entry_ = nullptr;
  timespec limit_ = {INT_MAX, 0};
  std::atomic<bool> ticked_ = false;
  bool was_blocked_;
  CleanupHandler cleanup_;
};

}  // namespace

wire::VirtualTime* SharedTime() {
  static std::atomic<bool> tried;
  if (!tried && SessionFolder() != nullptr) {
    shared_time = static_cast<wire::VirtualTime*>(
        AttachChannel(wire::kClockInSession, sizeof(wire::VirtualTime)));
    tried = true;
  }
  wire::VirtualTime* shared = shared_time;
  return shared != nullptr && shared->ended == 0 ? shared : nullptr;
}

Nanos VirtualNow() { return shared_time.load()->now; }

Nanos ReadClock() {
  // No ordinary step of a program reads the clock this often, and a spinning one does so in
  // microseconds. The step is the finest that timeouts in milliseconds can ask for.
  constexpr int kMostReads = 1000;
  constexpr Nanos kStep = kMillisecond;
  static thread_local Nanos last_read;
  static thread_local int reads;
  reads = VirtualNow() == last_read ? reads + 1 : 0;
  if (reads == kMostReads) {
    const KeepErrno keep;
    WaitUntil(last_read + kStep, [](bool forever) { return forever ? Syscall(SYS_ppoll) : 0; });
    reads = 0;
  }
  return last_read = VirtualNow();
}

bool IsWallClock(clockid_t clock) {
  return clock >= 0 && clock <= CLOCK_TAI && clock != CLOCK_PROCESS_CPUTIME_ID &&
         clock != CLOCK_THREAD_CPUTIME_ID;
}

bool IsValid(const timespec& time) {
  return time.tv_sec >= 0 && time.tv_nsec >= 0 && time.tv_nsec < kSecond;
}

Nanos NanosOf(const timespec& time) {
  constexpr int64_t kMostSeconds = int64_t{1} << 32;  // Small enough to add to any clock.
  return std::min<int64_t>(time.tv_sec, kMostSeconds) * kSecond + time.tv_nsec;
}

Nanos DeadlineOf(const timespec& time) {
  const Nanos offset = shared_time.load()->realtime_offset;
  return NanosOf(time) > offset / 2 ? NanosOf(time) - offset : NanosOf(time);
}

long WaitUntil(Nanos deadline, Callback<long(bool)> wait) {
  const int saved_errno = errno;
  if (deadline > VirtualNow()) {
    for (Sleep sleep(deadline); !sleep.IsDue();) {
      const long result = wait(true);
      if (result != -1 || errno != EINTR || !sleep.TakeTick()) return result;
    }
  }
  errno = saved_errno;
  return wait(false);
}

// A wait for a time in the past can still sleep for a moment, until the kernel's timer fires. The
// thread stays listed for that wait too, so that the clock does not move on meanwhile.
int WaitWithTime(Nanos deadline, Callback<int(const timespec*)> wait) {
  constexpr timespec kPast = {};
  for (Sleep sleep(deadline);;) {
    const int error = wait(sleep.IsDue() ? &kPast : sleep.limit());
    if (error != EINTR || !sleep.TakeTick()) return error;
  }
}

int WaitOnFutex(Nanos deadline, const void* word, uint32_t value, int flags, uint32_t bits) {
  return WaitWithTime(deadline, [&](const timespec* time) {
    // A requeue of no waiters compares the word as a wait does, and never sleeps.
    if (time->tv_sec == 0) {
      const int compare = FUTEX_CMP_REQUEUE | (flags & FUTEX_PRIVATE_FLAG);
      return Syscall(kTimedFutex, word, compare, 0, 0, word, value) == 0 ? ETIMEDOUT : errno;
    }
    const int wait = FUTEX_WAIT_BITSET | flags;
    return Syscall(kTimedFutex, word, wait, value, time, nullptr, bits) == 0 ? 0 : errno;
  });
}

}  // namespace v4l2tape::preload
