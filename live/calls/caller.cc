#include "live/calls/caller.h"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>

#include "base/clock.h"

namespace v4l2tape {

int64_t Caller::Make(const SystemCall& call) {
  if (call.kind == SystemCall::kJoin || call.timing == SystemCall::kHeld) Join();
  if (call.kind == SystemCall::kJoin) return 0;
  if (call.timing == SystemCall::kHeld) {
    held_ = call;
    return -EINPROGRESS;
  }
  if (call.timing == SystemCall::kRacing && held_ && !thread_) StartHeld(call.head_start_ns);
  return MakeNow(call);
}

void Caller::MakeHeld() {
  started_ = true;
  const int64_t result = MakeNow(*held_);
  // Nobody learns the address of a held mapping, so nobody else could remove it.
  if (held_->kind == SystemCall::kMap && ErrorOf(result) == 0)
    MakeNow({SystemCall::kUnmap, {static_cast<uint64_t>(result), held_->arguments[2]}});
}

void Caller::StartHeld(int64_t head_start_ns) {
  struct sigaction interrupt {};
  interrupt.sa_handler = [](int) {};
  sigaction(SIGRTMIN, &interrupt, nullptr);
  const auto run = [](void* self) -> void* {
    static_cast<Caller*>(self)->MakeHeld();
    return nullptr;
  };
  const int fd = held_->kind == SystemCall::kIoctl ? static_cast<int>(held_->arguments[0]) : -1;
  const int flags = fcntl(fd, F_GETFL);
  if (flags >= 0) fcntl(fd, F_SETFL, flags & ~O_NONBLOCK);
  started_ = false;
  if (pthread_t thread{}; pthread_create(&thread, nullptr, run, this) == 0) {
    thread_ = thread;
    // With one processor, yielding lets the other thread run until it sleeps in the driver.
    while (!started_) sched_yield();
    for (const Nanos end = Now() + head_start_ns; Now() < end;) sched_yield();
  }
  if (flags >= 0) fcntl(fd, F_SETFL, flags);
}

void Caller::Join() {
  if (held_ && !thread_) MakeHeld();
  while (thread_ && pthread_tryjoin_np(*thread_, nullptr) == EBUSY) {
    pthread_kill(*thread_, SIGRTMIN);
    usleep(200);
  }
  held_.reset();
  thread_.reset();
}

}  // namespace v4l2tape
