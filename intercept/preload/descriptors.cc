#include "intercept/preload/descriptors.h"

#include <iterator>

#include "intercept/preload/hooks.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

// The default of fs.nr_open. Untouched pages of the table below use no memory.
constexpr int kMaxFds = 1 << 20;
constexpr uint32_t kUnexamined = 0;
constexpr uint32_t kNotANode = UINT32_MAX;
constexpr uint32_t kFolderWatcher = UINT32_MAX - 1;

// Accessed through std::atomic_ref. For an array of std::atomic this large, the compiler would emit
// code that zeroes it at the start of every process.
uint32_t handles[kMaxFds];
uint32_t listing_positions[kMaxFds];
std::atomic<int> highest_fd;
constinit EpollWatch watches[kMostEpollWatches] = {};
std::atomic<size_t> watches_ever_used;

std::atomic_ref<uint32_t> Entry(int fd) { return std::atomic_ref(handles[fd]); }

bool InRange(int fd) { return fd >= 0 && fd < kMaxFds; }

template <typename Number>
void RaiseTo(std::atomic<Number>& highest, Number value) {
  for (Number seen = highest; seen < value && !highest.compare_exchange_weak(seen, value);) {
  }
}

[[gnu::noinline]] uint32_t Examine(int fd) {
  if (SessionFolder() == nullptr) return 0;
  const KeepErrno keep;
  errno = 0;
  const uint32_t handle = hooks::Recognize(fd);
  if (errno != EBADF) SetHandle(fd, handle);
  return handle;
}

}  // namespace

bool IsKnownOther(int fd) { return !InRange(fd) || Entry(fd) == kNotANode; }

uint32_t KnownHandleOf(int fd) {
  const uint32_t handle = InRange(fd) ? Entry(fd).load() : kNotANode;
  return handle >= kFolderWatcher ? 0 : handle;
}

int FdWithHandle(uint32_t handle, int fd) {
  if (KnownHandleOf(fd) == handle) return fd;
  for (fd = highest_fd; fd >= 0 && KnownHandleOf(fd) != handle;) --fd;
  return fd;
}

uint32_t HandleOf(int fd) {
  return !InRange(fd) || Entry(fd) != kUnexamined ? KnownHandleOf(fd) : Examine(fd);
}

void SetHandle(int fd, uint32_t handle) {
  if (!InRange(fd) || !OwnsMemory()) return;
  Entry(fd) = handle == 0 ? kNotANode : handle;
  RaiseTo(highest_fd, fd);
}

void SetFolderWatcher(int fd) { SetHandle(fd, kFolderWatcher); }

bool IsFolderWatcher(int fd) { return InRange(fd) && Entry(fd) == kFolderWatcher; }

void Forget(int fd) {
  if (!InRange(fd)) return;
  const bool known = Entry(fd) != kUnexamined || ListingPositionOf(fd) != 0;
  if ((!known && watches_ever_used == 0) || !OwnsMemory()) return;
  Entry(fd) = kUnexamined;
  SetListingPosition(fd, 0);
  for (EpollWatch& watch : EpollWatches()) {
    if (watch.state != EpollWatch::kInUse) continue;
    if (watch.epoll_fd == fd) watch.epoll_fd = watch.alias_fd;
    if (watch.alias_fd == fd) watch.alias_fd = watch.epoll_fd;
    if (watch.fd == fd || watch.epoll_fd == fd) watch.Release();
  }
}

int HighestKnownFd() { return highest_fd; }

std::span<EpollWatch> EpollWatches() { return {watches, watches_ever_used}; }

uint32_t ListingPositionOf(int fd) { return InRange(fd) ? listing_positions[fd] : 0; }

void SetListingPosition(int fd, uint32_t position) {
  if (ListingPositionOf(fd) == position || !InRange(fd)) return;
  listing_positions[fd] = position;
  RaiseTo(highest_fd, fd);
}

EpollWatch* NewEpollWatch(int epoll_fd, int fd, const epoll_event& event) {
  for (size_t i = 0; i < std::size(watches); ++i) {
    EpollWatch& watch = watches[i];
    EpollWatch::State free = EpollWatch::kFree;
    if (!watch.state.compare_exchange_strong(free, EpollWatch::kClaimed)) continue;
    watch.epoll_fd = watch.alias_fd = epoll_fd;
    watch.fd = fd;
    watch.events = event.events;
    watch.data = event.data.u64;
    watch.state = EpollWatch::kInUse;
    RaiseTo(watches_ever_used, i + 1);
    return &watch;
  }
  return nullptr;
}

}  // namespace v4l2tape::preload
