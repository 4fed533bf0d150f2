// The wrappers of poll, select and epoll. A wait with no node in it passes straight through.

#include <alloca.h>
#include <sys/epoll.h>
#include <sys/select.h>

#include <algorithm>

#include "base/clock.h"
#include "intercept/preload/descriptors.h"
#include "intercept/preload/hooks.h"

namespace v4l2tape::preload {
namespace {

using wire::Function;

// What a 32-bit program with 64-bit time passes for a timespec or a timeval.
struct Time64 {
  int64_t seconds;
  long fraction;
};

constexpr Nanos kForever = -1;

Nanos Timeout(int64_t seconds, Nanos fraction) {
  constexpr int64_t kYear = 31'536'000;
  return std::clamp<int64_t>(seconds, 0, kYear) * kSecond + std::max<Nanos>(fraction, 0);
}
Nanos Timeout(int milliseconds) {
  return milliseconds < 0 ? kForever : milliseconds * kMillisecond;
}
Nanos Timeout(const timespec* time) {
  return time == nullptr ? kForever : Timeout(time->tv_sec, time->tv_nsec);
}
[[maybe_unused]] Nanos Timeout(const Time64* time) {
  return time == nullptr ? kForever : Timeout(time->seconds, time->fraction);
}

std::span<wire::WaitEntry> Entries(Wait& wait) { return {wait.entries, wait.entry_count}; }

// Adds the descriptor to wait.entries and returns true if it is a node and there is room.
bool Add(Wait& wait, int fd, uint32_t events, int position) {
  const uint32_t handle = wait.entry_count < kMaxWaitEntries ? HandleOf(fd) : 0;
  if (handle != 0) wait.entries[wait.entry_count++] = {handle, events, 0, position};
  wait.call.other_fds |= handle == 0 && fd >= 0;
  return handle != 0;
}

int PollNodes(pollfd* fds, nfds_t count, Nanos timeout, const sigset_t* mask,
              Callback<int()> real) {
  const std::span<pollfd> list(fds, count);
  Wait wait{.call = {.function = Function::kPoll, .timeout = timeout}, .mask = mask};
  wait.others = static_cast<pollfd*>(alloca((count + 1) * sizeof(pollfd)));
  for (const pollfd& p : list) {
    const bool node =
        Add(wait, p.fd, static_cast<uint16_t>(p.events), static_cast<int>(wait.other_count));
    wait.others[wait.other_count++] = {node ? -1 : p.fd, p.events, 0};
  }
  const auto observe = [&] {
    const int result = real();
    for (wire::WaitEntry& entry : Entries(wait)) {
      entry.ready = result > 0 ? static_cast<uint16_t>(fds[entry.position].revents) : 0;
    }
    return result;
  };
  const auto deliver = [&] {
    for (size_t i = 0; i < count; ++i) fds[i].revents = wait.others[i].revents;
    for (const wire::WaitEntry& entry : Entries(wait)) {
      fds[entry.position].revents = static_cast<short>(entry.ready);
    }
    return static_cast<int>(
        std::count_if(list.begin(), list.end(), [](const pollfd& p) { return p.revents != 0; }));
  };
  return hooks::Await(wait, observe, deliver);
}

template <typename Real>
int Poll(pollfd* fds, nfds_t count, Nanos timeout, const sigset_t* mask, const Real& real) {
  for (const pollfd& p : std::span(fds, fds == nullptr ? 0 : count)) {
    if (HandleOf(p.fd) != 0) return PollNodes(fds, count, timeout, mask, real);
  }
  return real();
}

// The three sets of a select. They may be larger than fd_set, so libc's macros are not used.
class FdSets {
 public:
  FdSets(fd_set* read, fd_set* write, fd_set* except) : sets_{read, write, except} {}

  uint32_t Events(int fd) const {
    uint32_t events = 0;
    for (int i = 0; i < 3; ++i) {
      if (sets_[i] != nullptr && (Word(i, fd) & Bit(fd)) != 0) events |= kAsked[i];
    }
    return events;
  }

  // Removes the descriptor from each set that the poll events in `ready` do not satisfy. Returns
  // the number of sets that it is still in.
  int Narrow(int fd, uint32_t ready) {
    int kept = 0;
    for (int i = 0; i < 3; ++i) {
      if (sets_[i] == nullptr) continue;
      if ((ready & kSatisfied[i]) == 0) Word(i, fd) &= ~Bit(fd);
      kept += (Word(i, fd) & Bit(fd)) != 0 ? 1 : 0;
    }
    return kept;
  }

 private:
  static constexpr uint32_t kAsked[] = {POLLIN, POLLOUT, POLLPRI};
  static constexpr uint32_t kSatisfied[] = {POLLIN | POLLHUP | POLLERR, POLLOUT | POLLERR, POLLPRI};
  static unsigned long Bit(int fd) { return 1UL << (fd % NFDBITS); }
  unsigned long& Word(int set, int fd) const {
    return reinterpret_cast<unsigned long*>(sets_[set])[fd / NFDBITS];
  }

  fd_set* sets_[3];
};

int Select(int limit, FdSets sets, Nanos timeout, const sigset_t* mask, Callback<int()> real) {
  size_t count = 0;
  bool any_node = false;
  for (int fd = 0; fd < limit; ++fd) {
    if (sets.Events(fd) == 0) continue;
    ++count;
    any_node |= HandleOf(fd) != 0;
  }
  if (!any_node) return real();
  Wait wait{.call = {.function = Function::kSelect, .timeout = timeout}, .mask = mask};
  wait.others = static_cast<pollfd*>(alloca((count + 1) * sizeof(pollfd)));
  for (int fd = 0; fd < limit; ++fd) {
    const uint32_t events = sets.Events(fd);
    if (events != 0 && !Add(wait, fd, events, fd)) {
      wait.others[wait.other_count++] = {fd, static_cast<short>(events), 0};
    }
  }
  const auto observe = [&] {
    const int result = real();
    for (auto& entry : Entries(wait)) entry.ready = result > 0 ? sets.Events(entry.position) : 0;
    return result;
  };
  const auto deliver = [&] {
    int ready = 0;
    for (const pollfd& other : std::span(wait.others, wait.other_count)) {
      if ((other.revents & POLLNVAL) != 0) return Fail(EBADF);
      ready += sets.Narrow(other.fd, other.revents);
    }
    for (const auto& entry : Entries(wait)) ready += sets.Narrow(entry.position, entry.ready);
    return ready;
  };
  return hooks::Await(wait, observe, deliver);
}

// Linux's select updates its timeout to the time that remains. This does the same when the real
// select is not called.
template <typename Seconds, typename Microseconds>
int SelectAndCountDown(int limit, FdSets sets, Seconds* seconds, Microseconds* microseconds,
                       Callback<int()> real) {
  if (seconds == nullptr) return Select(limit, sets, kForever, nullptr, real);
  const Nanos timeout = Timeout(*seconds, *microseconds * kMicrosecond);
  const Nanos start = Now();
  bool kernel_counted = false;
  const int result = Select(limit, sets, timeout, nullptr, [&] {
    kernel_counted = true;
    return real();
  });
  if (!kernel_counted) {
    const Nanos left = result == 0 ? 0 : std::max<Nanos>(timeout - (Now() - start), 0);
    *seconds = static_cast<Seconds>(left / kSecond);
    *microseconds = static_cast<Microseconds>(left % kSecond / kMicrosecond);
  }
  return result;
}

int Epoll(int epoll_fd, epoll_event* out, int room, Nanos timeout, const sigset_t* mask,
          Callback<int()> real) {
  const std::span<EpollWatch> watches = EpollWatches();
  if (watches.empty() || room <= 0) return real();
  pollfd others[2] = {{epoll_fd, POLLIN, 0}};
  Wait wait{.call = {.function = Function::kEpoll, .timeout = timeout},
            .others = others,
            .other_count = 1,
            .mask = mask};
  for (size_t i = 0; i < watches.size(); ++i) {
    const EpollWatch& watch = watches[i];
    if (!watch.used || watch.epoll_fd != epoll_fd || watch.events == EPOLLONESHOT) continue;
    Add(wait, watch.fd, watch.events & ~EPOLLONESHOT, static_cast<int>(i));
  }
  if (wait.entry_count == 0) return real();
  wait.call.other_fds = true;  // The epoll set may also hold descriptors that are not nodes.
  const auto disarm = [](EpollWatch& watch) {
    if ((watch.events & EPOLLONESHOT) != 0) watch.events = EPOLLONESHOT;
  };
  const auto observe = [&] {
    const int result = real();
    for (const epoll_event& event : std::span(out, std::max(result, 0))) {
      for (wire::WaitEntry& entry : Entries(wait)) {
        if (entry.ready != 0 || watches[entry.position].data != event.data.u64) continue;
        entry.ready = event.events;
        disarm(watches[entry.position]);
        break;
      }
    }
    return result;
  };
  const auto deliver = [&] {
    int count = 0;
    for (const wire::WaitEntry& entry : Entries(wait)) {
      if (entry.ready == 0 || count == room) continue;
      out[count++] = {entry.ready, {.u64 = watches[entry.position].data}};
      disarm(watches[entry.position]);
    }
    if (others[0].revents == 0 || count == room) return count;
    return count + std::max(LIBC(epoll_wait)(epoll_fd, out + count, room - count, 0), 0);
  };
  return hooks::Await(wait, observe, deliver);
}

}  // namespace

WRAP(int, poll, (pollfd * fds, nfds_t count, int timeout)) {
  return Poll(fds, count, Timeout(timeout), nullptr,
              [&] { return NEXT(poll)(fds, count, timeout); });
}

WRAP(int, select, (int limit, fd_set* in, fd_set* out, fd_set* except, timeval* time)) {
  return SelectAndCountDown(limit, {in, out, except}, time == nullptr ? nullptr : &time->tv_sec,
                            time == nullptr ? nullptr : &time->tv_usec,
                            [&] { return NEXT(select)(limit, in, out, except, time); });
}

WRAP(int, epoll_wait, (int fd, epoll_event* out, int room, int timeout)) {
  return Epoll(fd, out, room, Timeout(timeout), nullptr,
               [&] { return NEXT(epoll_wait)(fd, out, room, timeout); });
}

WRAP(int, epoll_pwait, (int fd, epoll_event* out, int room, int timeout, const sigset_t* mask)) {
  return Epoll(fd, out, room, Timeout(timeout), mask,
               [&] { return NEXT(epoll_pwait)(fd, out, room, timeout, mask); });
}

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_TIMED_WAITS(ppoll, pselect, epoll_pwait2, Time)                               \
  WRAP(int, ppoll, (pollfd * fds, nfds_t count, const Time* time, const sigset_t* mask)) { \
    return Poll(fds, count, Timeout(time), mask,                                           \
                [&] { return NEXT(ppoll)(fds, count, time, mask); });                      \
  }                                                                                        \
  WRAP(int, pselect,                                                                       \
       (int limit, fd_set* in, fd_set* out, fd_set* except, const Time* time,              \
        const sigset_t* mask)) {                                                           \
    return Select(limit, {in, out, except}, Timeout(time), mask,                           \
                  [&] { return NEXT(pselect)(limit, in, out, except, time, mask); });      \
  }                                                                                        \
  WRAP(int, epoll_pwait2,                                                                  \
       (int fd, epoll_event* out, int room, const Time* time, const sigset_t* mask)) {     \
    return Epoll(fd, out, room, Timeout(time), mask,                                       \
                 [&] { return NEXT(epoll_pwait2)(fd, out, room, time, mask); });           \
  }

WRAP_TIMED_WAITS(ppoll, pselect, epoll_pwait2, timespec)

#if __TIMESIZE == 32
WRAP_TIMED_WAITS(__ppoll64, __pselect64, __epoll_pwait2_time64, Time64)

WRAP(int, __select64, (int limit, fd_set* in, fd_set* out, fd_set* except, Time64* time)) {
  return SelectAndCountDown(limit, {in, out, except}, time == nullptr ? nullptr : &time->seconds,
                            time == nullptr ? nullptr : &time->fraction,
                            [&] { return NEXT(__select64)(limit, in, out, except, time); });
}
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

WRAP(int, epoll_ctl, (int epoll_fd, int operation, int fd, epoll_event* event)) {
  const bool removal = operation == EPOLL_CTL_DEL;
  if (HandleOf(fd) == 0 || (event == nullptr && !removal)) {
    return NEXT(epoll_ctl)(epoll_fd, operation, fd, event);
  }
  // In replay a node's descriptor is a socket, whose own readiness must not be reported. It is
  // still added to the set, with no events, so that the kernel validates the call.
  epoll_event silent{};
  if (NEXT(epoll_ctl)(epoll_fd, operation, fd, hooks::kNodesAreReal ? event : &silent) != 0) {
    return -1;
  }
  for (EpollWatch& watch : EpollWatches()) {
    if (watch.used && watch.epoll_fd == epoll_fd && watch.fd == fd) watch.used = false;
  }
  if (removal) return 0;
  EpollWatch* watch = NewEpollWatch();
  if (watch == nullptr) return hooks::kNodesAreReal ? 0 : Fail(ENOSPC);
  watch->fd = fd;
  watch->events = event->events;
  watch->data = event->data.u64;
  watch->epoll_fd = epoll_fd;
  return 0;
}

}  // namespace v4l2tape::preload
