// Which of the program's descriptors are nodes, and which nodes its epoll sets hold.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_

#include <atomic>
#include <cstdint>
#include <span>

namespace v4l2tape::preload {

// 0 if the descriptor is not a node. A descriptor is examined when it is first used, which covers
// those that came through exec or a socket.
uint32_t HandleOf(int fd);

// The same without examining anything.
uint32_t KnownHandleOf(int fd);

// Whether the descriptor is already known not to be a node.
bool IsKnownOther(int fd);

// 0 marks the descriptor as not a node.
void SetHandle(int fd, uint32_t handle);

// For a descriptor that is closed, or about to be.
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

// Null if there is no room.
EpollWatch* NewEpollWatch();

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_DESCRIPTORS_H_
