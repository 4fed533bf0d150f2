// The hooks that the libc wrappers in this folder call. The recording preload and the replaying
// preload each implement all of them.
//
// The `real` callback calls the wrapped function (RTLD_NEXT) with the program's original arguments.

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
  pollfd* others = nullptr;  // The array has room for one more entry, which the hook may use.
  size_t other_count = 0;
  const sigset_t* mask = nullptr;
};

namespace hooks {

// The environment variable that holds the path of the session folder.
extern const char* const kSessionVariable;

// True if node descriptors are real devices, which the kernel can poll. In replay they are sockets.
extern const bool kNodesAreReal;

// Examines a descriptor that did not come from a wrapped call. Returns its handle, or 0 if it is
// not a node.
uint32_t Recognize(int fd);

// Called for every open. `real` takes the path to open, so the hook can redirect it.
int Open(int directory, const char* path, int flags, Callback<int(const char*)> real);

// Called for close, dup and munmap, whose results do not depend on the device. `call.handle` is 0
// for munmap.
int64_t Observe(wire::Call call, Callback<int64_t()> real);

// Called for ioctl, read and write. `call.handle` is 0 for an ioctl on a descriptor that is not a
// node.
int64_t Exchange(wire::Call call, Callback<int64_t()> real);

// Called for mmap of a node. `real` takes the descriptor and the offset to map.
void* Mmap(wire::Call call, Callback<void*(int, int64_t)> real);

// Called for a wait that includes a node. The hook either calls `real`, which makes the real call
// and stores the ready events in `wait`, or stores them itself and then calls `deliver`, which
// copies them to the program's arguments. Both return the result for the program.
int Await(Wait& wait, Callback<int()> real, Callback<int()> deliver);

void BeforeExec(const char* program);

}  // namespace hooks
}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_HOOKS_H_
