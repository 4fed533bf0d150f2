#include "intercept/preload/wait_calls.h"

#include <alloca.h>
#include <fcntl.h>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/hooks.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

using wire::Function;

// Rare paths are kept out of line, here and elsewhere, so that the common ones need little stack.
[[gnu::noinline]] int PollNodes(std::span<pollfd> fds, const WaitLimits& limits,
                                Callback<int()> real) {
  Wait wait(Function::kPoll, limits);
  wait.others = static_cast<pollfd*>(alloca((fds.size() + 1) * sizeof(pollfd)));
  for (const pollfd& p : fds) {
    const bool node =
        wait.Add(p.fd, static_cast<uint16_t>(p.events), static_cast<int>(wait.other_count));
    wait.others[wait.other_count++] = {node ? -1 : p.fd, p.events, 0};
  }
  const auto observe = [&] {
    const int result = real();
    for (wire::WaitEntry& entry : wait.nodes()) {
      entry.ready = result > 0 ? static_cast<uint16_t>(fds[entry.position].revents) : 0;
    }
    return result;
  };
  const auto deliver = [&] {
    for (size_t i = 0; i < fds.size(); ++i) fds[i].revents = wait.others[i].revents;
    for (const wire::WaitEntry& entry : wait.nodes()) {
      fds[entry.position].revents = static_cast<short>(entry.ready);
    }
    return static_cast<int>(
        std::count_if(fds.begin(), fds.end(), [](const pollfd& p) { return p.revents != 0; }));
  };
  return hooks::Await(wait, observe, deliver);
}

// The three sets of a select. They may be larger than fd_set, so libc's macros are not used.
class FdSets {
 public:
  explicit FdSets(const SelectCall& select) : sets_(select.sets) {}

  uint32_t Events(int fd) const {
    uint32_t events = 0;
    for (int i = 0; i < 3; ++i) {
      if (sets_[i] != nullptr && (Word(i, fd) & Bit(fd)) != 0) events |= kAsked[i];
    }
    return events;
  }

  // Removes the descriptor from each set that the poll events in `ready` do not satisfy. Returns
  // the number of sets that it is still in.
  int Narrow(int fd, uint32_t ready) const {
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

  fd_set* const* sets_;
};

// The kernel reads no more of a set than the size of the descriptor table. So a program may pass a
// plain fd_set with a limit far beyond it, such as that of getdtablesize.
[[gnu::noinline]] int DescriptorTableSize() {
  constexpr char kField[] = "\nFDSize:";
  const KeepErrno keep;
  char status[512] = {};
  const long fd = Syscall(SYS_openat, AT_FDCWD, "/proc/self/status", O_RDONLY | O_CLOEXEC);
  Syscall(SYS_read, fd, status, sizeof status - 1);
  Syscall(SYS_close, fd);
  const char* field = strstr(status, kField);
  if (field == nullptr) return std::max(FD_SETSIZE, HighestKnownFd() + 1);
  return static_cast<int>(NumberIn(field + strlen(kField)));
}

[[gnu::noinline]] int SelectNodes(FdSets sets, int limit, size_t count, const WaitLimits& limits,
                                  Callback<int()> real) {
  Wait wait(Function::kSelect, limits);
  wait.others = static_cast<pollfd*>(alloca((count + 1) * sizeof(pollfd)));
  for (int fd = 0; fd < limit; ++fd) {
    const uint32_t events = sets.Events(fd);
    if (events != 0 && !wait.Add(fd, events, fd)) {
      wait.others[wait.other_count++] = {fd, static_cast<short>(events), 0};
    }
  }
  const auto observe = [&] {
    const int result = real();
    for (auto& entry : wait.nodes()) entry.ready = result > 0 ? sets.Events(entry.position) : 0;
    return result;
  };
  const auto deliver = [&] {
    const std::span others(wait.others, wait.other_count);
    if (std::any_of(others.begin(), others.end(),
                    [](const pollfd& other) { return (other.revents & POLLNVAL) != 0; })) {
      return Fail(EBADF);
    }
    int ready = 0;
    for (const pollfd& other : others) ready += sets.Narrow(other.fd, other.revents);
    for (const auto& entry : wait.nodes()) ready += sets.Narrow(entry.position, entry.ready);
    return ready;
  };
  return hooks::Await(wait, observe, deliver);
}

}  // namespace

bool Wait::Add(int fd, uint32_t events, int position) {
  const uint32_t handle = entry_count < kMaxWaitEntries ? HandleOf(fd) : 0;
  call.other_fds |= handle == 0 && fd >= 0;
  if (handle == 0) return false;
  entries[entry_count++] = {handle, events, 0, position};
  node_fd = fd;
  return true;
}

int Poll(pollfd* fds, nfds_t count, const WaitLimits& limits, Callback<int()> real) {
  if (count == 0 || !IsReadableText(reinterpret_cast<char*>(fds)) ||
      limits.timeout == kInvalidTimeout)
    return real();
  for (const pollfd& p : std::span(fds, count)) {
    if (HandleOf(p.fd) != 0) return PollNodes({fds, count}, limits, real);
  }
  return real();
}

int Select(const SelectCall& select, const WaitLimits& limits, Callback<int()> real) {
  const auto is_bad = [](fd_set* set) {
    return set != nullptr && !IsReadableText(reinterpret_cast<char*>(set));
  };
  if (limits.timeout == kInvalidTimeout || std::any_of(select.sets, select.sets + 3, is_bad))
    return real();
  const int limit =
      select.limit > FD_SETSIZE ? std::min(select.limit, DescriptorTableSize()) : select.limit;
  const FdSets sets(select);
  size_t count = 0;
  bool any_node = false;
  for (int fd = 0; fd < limit; ++fd) {
    if (sets.Events(fd) == 0) continue;
    ++count;
    any_node |= HandleOf(fd) != 0;
  }
  return any_node ? SelectNodes(sets, limit, count, limits, real) : real();
}

void EpollCall::FindNodes(Wait& wait) const {
  const std::span<EpollWatch> watches = EpollWatches();
  wait.entry_count = 0;
  for (size_t i = 0; i < watches.size(); ++i) {
    if (watches[i].IsArmedIn(epoll_fd))
      wait.Add(watches[i].fd, watches[i].events & ~EPOLLONESHOT, static_cast<int>(i));
  }
  wait.call.other_fds = true;  // The epoll set may also hold descriptors that are not nodes.
}

int Epoll(const EpollCall& epoll, Callback<int()> real) {
  const bool valid = epoll.room > 0 && epoll.limits.timeout != kInvalidTimeout;
  return valid && SessionFolder() != nullptr ? hooks::AwaitEpoll(epoll, real) : real();
}

int ControlEpoll(int epoll_fd, int operation, int fd, epoll_event* event,
                 Callback<int(epoll_event*)> real) {
  const bool removal = operation == EPOLL_CTL_DEL;
  if (HandleOf(fd) == 0 ||
      (!removal && ReadableBytes(AddressOf(event), sizeof *event) != sizeof *event)) {
    return real(event);
  }
  if (hooks::RegisterInEpoll(event, real) != 0) return -1;
  for (EpollWatch& watch : EpollWatches()) {
    if (!watch.IsIn(epoll_fd) || watch.fd != fd) continue;
    watch.events = EPOLLONESHOT;
    hooks::Watch(watch);
    watch.Release();
  }
  if (removal) return 0;
  EpollWatch* watch = NewEpollWatch(epoll_fd, fd, *event);
  if (watch != nullptr && hooks::Watch(*watch)) return 0;
  if (watch == nullptr && hooks::kNodesAreReal) return 0;
  if (watch != nullptr) watch->Release();
  LIBC(epoll_ctl)(epoll_fd, EPOLL_CTL_DEL, fd, nullptr);
  return Fail(ENOSPC);
}

}  // namespace v4l2tape::preload
