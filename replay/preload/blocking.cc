#include "replay/preload/blocking.h"

#include <fcntl.h>
#include <pthread.h>

#include <utility>

#include "intercept/preload/cleanup.h"
#include "intercept/preload/descriptors.h"
#include "intercept/preload/file_calls.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

using wire::Attempt;
using wire::Order;

// The descriptors of a blocked call. They are not on its stack, because a static program can leave
// the call by longjmp unnoticed, and they are then closed at its next call.
struct BlockedCall {
  void Close() {
    CloseOwn(std::exchange(wake, -1));
    CloseOwn(std::exchange(node, -1));
  }

  std::atomic<uint32_t> tid;  // 0 if the entry is free.
  uintptr_t frame = 0;
  int wake = -1;  // The pipe from the server.
  int node = -1;  // Keeps the file open if another thread closes it, as the kernel does.
  bool nested = false;
};

constexpr uint32_t kBeingReleased = UINT32_MAX;
constinit BlockedCall blocked_calls[256] = {};
std::atomic<int> blocked_count;

void Release(void* entry) {
  auto& call = *static_cast<BlockedCall*>(entry);
  call.Close();
  --blocked_count;
  call.tid = 0;
}

// The time between the attempts of one call.
class Pause {
 public:
  Pause() { NoteNewCall(); }
  Pause(const Pause&) = delete;
  ~Pause() {
    if (!IsOurs()) return;
#ifndef V4L2_TAPE_LOADER
    _pthread_cleanup_pop(&cleanup_, 0);
#endif
    Release(entry_);
  }

  // Takes the pipe of a blocked attempt. Signals must still be blocked.
  void Begin(int pipe, int node_fd) {
    if (entry_ == nullptr) Claim();
    if (!IsOurs()) return CloseOwn(pipe);
    CloseOwn(entry_->wake);
    entry_->wake = pipe < 0 ? -1 : DuplicateHigh(pipe);
    if (entry_->wake < 0) std::swap(entry_->wake, pipe);
    CloseOwn(pipe);
    if (entry_->node < 0) entry_->node = DuplicateHigh(node_fd);
    entry_->nested = false;
  }

  // -1 if the process has no room for the pipe. It must then try again every kRetryInterval.
  int wake() const { return IsOurs() ? entry_->wake : -1; }
  static constexpr Nanos kRetryInterval = kMillisecond;

  bool nested() const { return entry_ != nullptr && (!IsOurs() || entry_->nested); }

  // The socket for the next attempt, or -1 if the node has been closed.
  int Socket(int fd, uint32_t handle) const {
    if (IsOurs() && entry_->node >= 0) return entry_->node;
    return entry_ == nullptr || HandleOf(fd) == handle ? fd : -1;
  }

 private:
  bool IsOurs() const { return entry_ != nullptr && entry_->frame == AddressOf(this); }

  void Claim() {
    for (BlockedCall& each : blocked_calls) {
      uint32_t vacant = 0;
      if (!each.tid.compare_exchange_strong(vacant, WhoAmI().tid)) continue;
      ++blocked_count;
      entry_ = &each;
      each.frame = AddressOf(this);
#ifndef V4L2_TAPE_LOADER
      _pthread_cleanup_push(&cleanup_, Release, entry_);
#endif
      return;
    }
  }

  BlockedCall* entry_ = nullptr;
#ifndef V4L2_TAPE_LOADER
  CleanupHandler cleanup_;
#endif
};

// Acts on a pending cancellation, if libc's own function would.
void TestCancel([[maybe_unused]] const wire::Call& call) {
#ifndef V4L2_TAPE_LOADER
  if ((call.traits & wire::kCancellable) != 0) pthread_testcancel();
#endif
}

// Returns false if a signal interrupted the wait. It is a read because the kernel restarts a read
// under SA_RESTART, just as it would restart the call on a real node.
bool Sleep(const wire::Call& call, int wake) {
  const KeepErrno keep;
  char byte;
  const long result = (call.traits & wire::kCancellable) != 0 ? LIBC(read)(wake, &byte, 1)
                                                              : Syscall(SYS_read, wake, &byte, 1);
  return result >= 0 || errno != EINTR;
}

}  // namespace

long PollOthers(const wire::Call& call, pollfd* fds, size_t count, Nanos timeout,
                const sigset_t* mask) {
  if ((call.traits & wire::kCancellable) != 0) {
    timespec time = ToTimespec(timeout);
    return LIBC(ppoll)(fds, count, timeout < 0 ? nullptr : &time, mask);
  }
  KernelTimespec time(timeout);
  return Syscall(SYS_ppoll, fds, count, timeout < 0 ? nullptr : &time, mask, sizeof(uint64_t));
}

void ReleaseCallsOfEndedThreads() {
  if (blocked_count == 0 || !OwnsMemory()) return;
  const KeepErrno keep;
  for (BlockedCall& call : blocked_calls) {
    uint32_t tid = call.tid;
    if (tid == 0 || tid == kBeingReleased || Syscall(SYS_tgkill, WhoAmI().pid, tid, 0) == 0 ||
        errno != ESRCH)
      continue;
    if (call.tid.compare_exchange_strong(tid, kBeingReleased)) Release(&call);
  }
}

void NoteNewCall() {
  if (blocked_count == 0) return;
  const uint32_t tid = WhoAmI().tid;
  for (BlockedCall& call : blocked_calls) {
    if (call.tid != tid) continue;
    const BlockedSignals blocked;
    call.nested = true;
    CloseOwn(std::exchange(call.node, -1));
#ifdef V4L2_TAPE_LOADER
    // A handler runs deeper in the stack than the call that it interrupted, by a signal frame at
    // least. Any other new call means that the old one was left. Where a handler has a stack of its
    // own the distance says nothing, but it is then far greater.
    constexpr intptr_t kSignalFrame = 2048;
    constexpr intptr_t kSameStack = 16 << 10;
    const intptr_t deeper = call.frame - AddressOf(__builtin_frame_address(0));
    if (deeper > kSignalFrame || deeper < -kSameStack) continue;
    call.frame = 0;
    Release(&call);
#endif
  }
}

Outcome CallNode(wire::Call call, std::string_view payload) {
  TestCancel(call);
  Pause pause;
  Attempt attempt{call};
  while (true) {
    bool interrupted = false;
    Outcome outcome;
    {
      const BlockedSignals blocked;
      const int socket = pause.Socket(call.fd, call.handle);
      if (call.function != wire::Function::kOpen && call.function != wire::Function::kMmap) {
        const long flags = Syscall(SYS_fcntl, socket, F_GETFL);
        if (flags < 0) return {{.error = EBADF}};
        attempt.call.flags = flags;
      }
      if (call.function == wire::Function::kIoctl) payload = ArgumentOf(call);
      outcome = MakeAttempt(blocked, socket, attempt, payload);
      if (outcome.order.kind == Order::kDone) return outcome;
      pause.Begin(outcome.fd, socket);
      if (pause.wake() < 0) PollOthers({}, nullptr, 0, Pause::kRetryInterval, nullptr);
      interrupted = blocked.WouldInterrupt();
    }
    TestCancel(call);
    if (!interrupted && pause.wake() >= 0) interrupted = !Sleep(call, pause.wake());
    interrupted = interrupted && outcome.order.error == EINTR;
    // The device may have had an answer at the moment of the signal, so there is one more attempt.
    // But not after the handler's own calls, whose effects the interrupted call cannot have seen.
    if (interrupted && pause.nested()) return {{.error = EINTR}};
    attempt.began = outcome.order.result;
    attempt.purpose = interrupted ? Attempt::kLastTry : Attempt::kCall;
  }
}

int AwaitNodes(Wait& wait, Nanos* began, bool at_once) {
  TestCancel(wait.call);
  const int saved_errno = errno;
  Pause pause;
  const std::span others(wait.others, wait.other_count);
  const auto any_other = [&](auto holds) {
    return std::any_of(others.begin(), others.end(), holds);
  };
  if (!at_once && any_other([](const pollfd& other) { return other.fd >= 0; }))
    PollOthers(wait.call, wait.others, wait.other_count, 0, nullptr);
  const uint32_t handle = KnownHandleOf(wait.node_fd);
  for (int error = 0;;) {
    const bool last =
        at_once || error != 0 || any_other([](const pollfd& other) { return other.revents != 0; });
    // The program's mask returns only inside ppoll, so no signal is handled unnoticed before it.
    const BlockedSignals blocked;
    const Outcome outcome = MakeAttempt(
        blocked, pause.Socket(wait.node_fd, handle),
        {.call = wait.call, .began = *began, .purpose = last ? Attempt::kLastTry : Attempt::kCall},
        {reinterpret_cast<const char*>(wait.entries), wait.nodes().size_bytes()});
    if (outcome.order.kind == Order::kDone) {
      if (outcome.order.error == EINTR && error != 0) return Fail(error);
      if (outcome.order.error != EINTR && outcome.order.error != 0)
        return Fail(outcome.order.error);
      errno = saved_errno;
      return outcome.order.error == 0 ? 1 : 0;
    }
    *began = outcome.order.result;
    pause.Begin(outcome.fd, wait.node_fd);
    wait.others[wait.other_count] = {pause.wake(), POLLIN, 0};
    const sigset_t mask = blocked.ProgramsMask();
    if (PollOthers(wait.call, wait.others, wait.other_count + 1,
                   pause.wake() < 0 ? Pause::kRetryInterval : kForever,
                   wait.mask != nullptr ? wait.mask : &mask) < 0) {
      error = errno;
      if (pause.nested()) return -1;
    }
  }
}

}  // namespace v4l2tape::preload
