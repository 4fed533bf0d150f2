#include "replay/preload/folder_watches.h"

#include <fcntl.h>
#include <sys/inotify.h>

#include <cstring>

#include "intercept/preload/hooks.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload {
namespace {

struct WatchPair {
  enum State : uint8_t { kFree, kClaimed, kInUse };

  bool IsIn(int instance) const { return state == kInUse && fd == instance; }

  std::atomic<State> state;
  bool is_dev;
  int fd;
  int real;
  int recorded;
};

constinit WatchPair watch_pairs[256] = {};

bool AddPair(int fd, int real, int recorded, bool is_dev) {
  for (WatchPair& pair : watch_pairs) {
    if (pair.state == WatchPair::kInUse && !IsFolderWatcher(pair.fd)) pair.state = WatchPair::kFree;
    if (pair.IsIn(fd) && pair.recorded == recorded) return true;
  }
  for (WatchPair& pair : watch_pairs) {
    WatchPair::State free = WatchPair::kFree;
    if (!pair.state.compare_exchange_strong(free, WatchPair::kClaimed)) continue;
    pair.is_dev = is_dev;
    pair.fd = fd;
    pair.real = real;
    pair.recorded = recorded;
    SetFolderWatcher(fd);
    pair.state = WatchPair::kInUse;
    return true;
  }
  return false;
}

// Returns whether the program is to see the event.
bool Translate(int fd, inotify_event& event, const char* name) {
  for (WatchPair& pair : watch_pairs) {
    if (!pair.IsIn(fd)) continue;
    if (event.wd == pair.real)
      return !pair.is_dev || event.len == 0 || !IsHidden(Joined<64>("/dev/", name).c_str());
    if (event.wd != pair.recorded) continue;
    event.wd = pair.real;
    if ((event.mask & IN_IGNORED) != 0) pair.state = WatchPair::kFree;
    return event.len != 0;
  }
  return true;
}

}  // namespace

int AddFolderWatch(int fd, const char* path, uint32_t events) {
  const Lookup lookup(AT_FDCWD, path, (events & IN_DONT_FOLLOW) == 0);
  const auto real = static_cast<int>(Syscall(SYS_inotify_add_watch, fd, lookup.actual(), events));
  if (real < 0 || lookup.kind() != Lookup::kShared) return real;
  // The mask must not be empty, and nothing moves the recorded folder.
  const uint32_t changes =
      (events & (IN_CREATE | IN_DELETE | IN_ATTRIB | IN_ONESHOT | IN_MASK_ADD)) | IN_MOVE_SELF;
  const auto recorded =
      static_cast<int>(Syscall(SYS_inotify_add_watch, fd, lookup.recorded(), changes));
  if (recorded >= 0 && AddPair(fd, real, recorded, strcmp(lookup.apparent(), "/dev") == 0))
    return real;
  Syscall(SYS_inotify_rm_watch, fd, recorded);
  Syscall(SYS_inotify_rm_watch, fd, real);
  return Fail(ENOSPC);
}

int RemoveFolderWatch(int fd, int watch) {
  for (const WatchPair& pair : watch_pairs) {
    const KeepErrno keep;
    if (pair.IsIn(fd) && pair.real == watch && IsFolderWatcher(fd))
      Syscall(SYS_inotify_rm_watch, fd, pair.recorded);
  }
  return static_cast<int>(Syscall(SYS_inotify_rm_watch, fd, watch));
}

int64_t hooks::ReadFolderEvents(int fd, char* events, Callback<int64_t()> real) {
  size_t kept = 0;
  while (kept == 0) {
    const int64_t size = real();
    if (size <= 0) return size;
    inotify_event event{};
    for (size_t at = 0; at + sizeof event <= static_cast<size_t>(size);
         at += sizeof event + event.len) {
      CopyUnchecked(&event, events + at, sizeof event);
      const char* name = events + at + sizeof event;
      if (!Translate(fd, event, name)) continue;
      memmove(events + kept + sizeof event, name, event.len);
      CopyUnchecked(events + kept, &event, sizeof event);
      kept += sizeof event + event.len;
    }
  }
  return static_cast<int64_t>(kept);
}

}  // namespace v4l2tape::preload
