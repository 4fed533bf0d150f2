// Tracks which of the program's descriptors are V4L2 or media nodes, and which nodes are in its
// epoll sets. A handle is a non-zero id for one open file of a node, shared by dup and fork.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_

#include <atomic>
#include <cstdint>
#include <span>

namespace v4l2tape::preload {

// Returns the descriptor's handle, or 0 if it is not a node. An unknown descriptor is examined on
// first use, which covers those inherited across exec or received over a socket.
uint32_t HandleOf(int fd);

// Like HandleOf, but returns 0 for a descriptor that has not been examined yet.
uint32_t KnownHandleOf(int fd);

// Whether the descriptor is already known not to be a node.
bool IsKnownOther(int fd);

// Records the descriptor's handle. A handle of 0 marks it as not a node.
void SetHandle(int fd, uint32_t handle);

// Drops the handle and the epoll watches of a descriptor that is closed, or about to be.
void Forget(int fd);

// No descriptor above this has been examined.
int HighestKnownFd();

struct EpollWatch {
  std::atomic<bool> used;
  int epoll_fd;
  int fd;
  uint32_t events;
  uint64_t data;
};

std::span<EpollWatch> EpollWatches();

// Claims an unused entry of EpollWatches. Returns null if the table is full.
EpollWatch* NewEpollWatch();

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
