// Tracks which of the program's descriptors are V4L2 or media nodes, and which nodes are in its
// epoll sets. A handle is a non-zero id for one open file of a node, shared by dup and fork.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_

#include <sys/epoll.h>

#include <atomic>
#include <cstdint>
#include <span>

namespace v4l2tape::preload {

// Returns the descriptor's handle, or 0 if it is not a node. An unknown descriptor is examined on
// first use, which covers those inherited across exec or received over a socket.
uint32_t HandleOf(int fd);

// Like HandleOf, but returns 0 for a descriptor that has not been examined yet.
uint32_t KnownHandleOf(int fd);

// Returns `fd` if it still has this handle, or else another descriptor that has it, or -1.
int FdWithHandle(uint32_t handle, int fd);

// Whether the descriptor is already known not to be a node.
bool IsKnownOther(int fd);

// Records the descriptor's handle. A handle of 0 marks it as not a node.
void SetHandle(int fd, uint32_t handle);

// Marks an inotify descriptor whose events must go through hooks::ReadFolderEvents.
void SetFolderWatcher(int fd);
bool IsFolderWatcher(int fd);

// Drops the handle and the epoll watches of a descriptor that is closed, or about to be.
void Forget(int fd);

// No descriptor above this has been examined.
int HighestKnownFd();

// How far the program has read in the recorded entries of a folder, if the descriptor is one. It
// starts at 0 for each new descriptor.
uint32_t ListingPositionOf(int fd);
void SetListingPosition(int fd, uint32_t position);

// A node in an epoll set.
struct EpollWatch {
  enum State : uint8_t { kFree, kClaimed, kInUse };

  bool IsIn(int epoll) const { return state == kInUse && (epoll == epoll_fd || epoll == alias_fd); }
  bool IsArmedIn(int epoll) const { return IsIn(epoll) && events != EPOLLONESHOT; }

  // Call it when the watch has been reported to the program.
  void Reported() {
    if ((events & EPOLLONESHOT) != 0) events = EPOLLONESHOT;
  }
  void Release() { state = kFree; }

  std::atomic<State> state;
  int epoll_fd;
  int alias_fd;  // Another descriptor of the same set, on which the program waits.
  int fd;
  uint32_t events;
  uint64_t data;
};

inline constexpr size_t kMostEpollWatches = 256;

std::span<EpollWatch> EpollWatches();

// Fills an unused entry of EpollWatches. Returns null if the table is full.
EpollWatch* NewEpollWatch(int epoll_fd, int fd, const epoll_event& event);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
