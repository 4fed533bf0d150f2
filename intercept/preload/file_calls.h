// The calls on files that may concern a node. The libc wrappers and the system call dispatcher both
// use these. Each takes the real call as a callback, and passes calls on nodes to the hooks.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_FILE_CALLS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_FILE_CALLS_H_

#include <sys/types.h>
#include <sys/uio.h>

#include <string_view>

#include "intercept/preload/libc.h"
#include "intercept/wire.h"

namespace v4l2tape::preload {

// `real` takes the path to open.
int OpenPath(int directory, const char* path, int flags, Callback<int(const char*)> real);

int CloseFd(int fd, Callback<int64_t()> real);

// Call it before the descriptors are closed.
void NoteRangeClosed(unsigned first, unsigned last);

int DupFd(int fd, Callback<int()> real);

// fcntl.
int ControlFd(int fd, int command, long argument, Callback<int()> real);

// flock. `real` takes the descriptor.
int LockFd(int fd, Callback<int(int)> real);

// `request` is cut to 32 bits, as in the kernel, because some callers sign-extend it.
int IoctlFd(int fd, uint32_t request, void* argument, Callback<int64_t()> real);

// As much of an ioctl's argument as can be read.
std::string_view ArgumentOf(const wire::Call& call);

// A read or write, with or without an offset, which V4L2 drivers ignore.
struct Transfer {
  wire::Function function;
  int fd;
  uint32_t traits = 0;

  ssize_t Bytes(const void* bytes, size_t size, Callback<int64_t()> real) const;

  // On a node the kernel makes one read or write for each part, and so does this.
  ssize_t Parts(const iovec* parts, int count, Callback<int64_t()> real) const;
};

struct MapCall {
  void* hint;
  size_t size;
  int protection;
  int flags;
  int fd;
  int64_t offset;
};

// `real` takes the descriptor and the offset to map.
void* MapFd(const MapCall& map, Callback<void*(int, int64_t)> real);

int Unmap(uint64_t address, size_t size, Callback<int64_t()> real);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_FILE_CALLS_H_
