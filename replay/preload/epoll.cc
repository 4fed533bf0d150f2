// The epoll hooks of the replay preload. ../server/protocol.h says how a node is represented in an
// epoll set. The events of that eventfd only prompt a question to the server, and are never shown
// to the program.

#include "intercept/preload/hooks.h"
#include "replay/preload/blocking.h"

namespace v4l2tape::preload::hooks {
namespace {

// The data of an eventfd's registration: this mark, the node's handle, and the watch's index. No
// pointer or plausible counter of the program's has these top bits.
constexpr uint64_t kMark = uint64_t{0xa7c4e9} << 40;
constexpr int kIndexBits = 8;
static_assert(kMostEpollWatches <= 1 << kIndexBits);

uint64_t TagOf(const EpollWatch& watch) {
  return kMark | uint64_t{KnownHandleOf(watch.fd)} << kIndexBits | (&watch - EpollWatches().data());
}

// Removes the eventfds' events from the first `count`. Returns how many events are left.
int RemoveTags(const EpollCall& epoll, int count) {
  int kept = 0;
  for (const epoll_event event : std::span(epoll.out, count)) {
    if (event.data.u64 >> 40 != kMark >> 40) {
      epoll.out[kept++] = event;
      continue;
    }
    // The program may wait on a duplicate of the descriptor through which it added the node.
    for (EpollWatch& watch : EpollWatches()) {
      if (watch.state == EpollWatch::kInUse && TagOf(watch) == event.data.u64)
        watch.alias_fd = epoll.epoll_fd;
    }
  }
  return kept;
}

int Deliver(const EpollCall& epoll, Wait& wait, int count) {
  for (const wire::WaitEntry& entry : wait.nodes()) {
    EpollWatch& watch = EpollWatches()[entry.position];
    // Another thread may have removed the node, or been told of a one-shot event, meanwhile.
    if (entry.ready == 0 || count == epoll.room || !watch.IsArmedIn(epoll.epoll_fd) ||
        KnownHandleOf(watch.fd) != entry.handle) {
      continue;
    }
    epoll.out[count++] = {entry.ready, {.u64 = watch.data}};
    watch.Reported();
  }
  return count;
}

// `count` events of other descriptors are in the output already.
[[gnu::noinline]] int AwaitWithNodes(const EpollCall& epoll, Nanos start, int count) {
  Wait wait(wire::Function::kEpoll, epoll.limits);
  pollfd others[2];
  wait.others = others;
  wait.other_count = 1;
  constexpr int kMostTries = 1000;
  int tries = 0;
  for (Nanos began = 0;;) {
    if (count == 0) {
      const long found = Syscall(SYS_epoll_pwait, epoll.epoll_fd, epoll.out, epoll.room, 0);
      if (found < 0) return -1;
      count = RemoveTags(epoll, static_cast<int>(found));
    }
    epoll.FindNodes(wait);
    if (count == epoll.room || (count > 0 && wait.entry_count == 0)) return count;
    others[0] = {epoll.epoll_fd, POLLIN, 0};
    if (wait.entry_count == 0) {
      const Nanos timeout = epoll.limits.timeout;
      const Nanos left = timeout < 0 ? kForever : std::max<Nanos>(start + timeout - Now(), 0);
      const long ready = PollOthers(wait.call, others, 1, left, wait.mask);
      if (ready <= 0) return static_cast<int>(ready);
      continue;
    }
    wait.call.size = epoll.room - count;
    const int answered = AwaitNodes(wait, &began, /*at_once=*/count > 0);
    // Another thread has closed a node, and is about to take it out of the set.
    if (answered < 0 && errno == EBADF && count == 0 && ++tries < kMostTries) {
      PollOthers({}, nullptr, 0, kMillisecond, nullptr);
      continue;
    }
    if (answered < 0) return count > 0 ? count : -1;
    const int total = Deliver(epoll, wait, count);
    const bool timed_out =
        answered == 1 && others[0].revents == 0 &&
        std::all_of(wait.nodes().begin(), wait.nodes().end(),
                    [](const wire::WaitEntry& entry) { return entry.ready == 0; });
    if (total > 0 || timed_out) return total;
  }
}

}  // namespace

int AwaitEpoll(const EpollCall& epoll, Callback<int()> real) {
  const Nanos start = epoll.limits.timeout > 0 ? Now() : 0;
  const std::span<EpollWatch> watches = EpollWatches();
  if (std::none_of(watches.begin(), watches.end(),
                   [&](const EpollWatch& watch) { return watch.IsArmedIn(epoll.epoll_fd); })) {
    const int found = real();
    if (found <= 0) return found;
    const int count = RemoveTags(epoll, found);
    return count == found ? count : AwaitWithNodes(epoll, start, count);
  }
  return AwaitWithNodes(epoll, start, 0);
}

// The node socket's own readiness means nothing. It is still added to the set, with no events, so
// that the kernel validates the call.
int RegisterInEpoll(epoll_event* /*event*/, Callback<int(epoll_event*)> real) {
  epoll_event silent{EPOLLET, {.u64 = kMark}};
  return real(&silent);
}

bool Watch(const EpollWatch& watch) {
  const wire::WaitEntry entry{KnownHandleOf(watch.fd), watch.events, 0,
                              static_cast<int32_t>(&watch - EpollWatches().data())};
  const Outcome outcome =
      MakeAttempt(BlockedSignals(), watch.fd,
                  {.call = {.function = wire::Function::kEpoll, .other_fds = true, .timeout = 0},
                   .purpose = wire::Attempt::kWatch},
                  {reinterpret_cast<const char*>(&entry), sizeof entry});
  if (outcome.fd < 0) return false;
  // The registration lasts until the server closes its own copy of the eventfd.
  epoll_event event{EPOLLIN | EPOLLET, {.u64 = TagOf(watch)}};
  const bool added = LIBC(epoll_ctl)(watch.epoll_fd, EPOLL_CTL_ADD, outcome.fd, &event) == 0;
  CloseOwn(outcome.fd);
  return added;
}

}  // namespace v4l2tape::preload::hooks
