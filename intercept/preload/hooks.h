// What the wrappers in this folder call. The recording and the replaying preload each define all
// of these. `real` runs the next library's function with the program's own arguments.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_HOOKS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_HOOKS_H_

#include <poll.h>
#include <sys/types.h>

#include <csignal>

#include "intercept/preload/libc.h"
#include "intercept/wire.h"

namespace v4l2tape::preload {

// A poll, select or epoll wait, split into nodes and other descriptors.
struct Wait {
  wire::Call call;
  wire::WaitEntry entries[kMaxWaitEntries];
  size_t entry_count = 0;
  pollfd* others = nullptr;  // Has room for one more.
  size_t other_count = 0;
  const sigset_t* mask = nullptr;
};

namespace hooks {

extern const char* const kSessionVariable;

// Whether the kernel can wait on a node's descriptor.
extern const bool kNodesAreReal;

// The handle of a descriptor that did not come from a wrapped call, or 0 if it is not a node.
uint32_t Recognize(int fd);

// `real` takes the path to open.
int Open(int directory, const char* path, int flags, Callback<int(const char*)> real);

// For close, dup and munmap, which need no answer. `call.handle` is 0 for munmap.
int64_t Observe(wire::Call call, Callback<int64_t()> real);

// For ioctl, read and write. `call.handle` is 0 in an ioctl on some other descriptor.
int64_t Exchange(wire::Call call, Callback<int64_t()> real);

// `real` takes the descriptor and the offset to map.
void* Mmap(wire::Call call, Callback<void*(int, int64_t)> real);

// Either calls `real`, which fills in what is ready; or fills that in, and calls `deliver`.
int Await(Wait& wait, Callback<int()> real, Callback<int()> deliver);

void BeforeExec(const char* program);

}  // namespace hooks
}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_HOOKS_H_
