// The hooks of the replay preload, which forward each call on a node to the server in v4l2-tape.
//
// A node's descriptor is one end of a socket pair whose other end the server holds. So it survives
// dup, fork, exec and SCM_RIGHTS, and the server sees when its last copy is closed.

#include <fcntl.h>
#include <linux/dma-buf.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "intercept/preload/hooks.h"
#include "replay/preload/connection.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload::hooks {
namespace {

// Whether `path` is a real V4L2 or media node. This catches nodes whose names IsHidden does not
// match.
bool IsRealNode(int directory, const char* path) {
  const KeepErrno keep;
  struct stat64 status;
  return LIBC(fstatat64)(directory, path, &status, 0) == 0 &&
         IsMediaDevice(status.st_mode, status.st_rdev, path);
}

// In a replay an exported buffer is a sealed memfd. It needs no cache maintenance, so
// DMA_BUF_IOCTL_SYNC on it can simply succeed.
bool IsSyncOfExportedBuffer(const wire::Call& call) {
  if (call.request != DMA_BUF_IOCTL_SYNC) return false;
  const KeepErrno keep;
  return Syscall(SYS_fcntl, call.fd, F_GET_SEALS) == (F_SEAL_SHRINK | F_SEAL_SEAL);
}

}  // namespace

const char* const kSessionVariable = wire::kReplayVariable;
const bool kNodesAreReal = false;

uint32_t Recognize(int fd) {
  struct stat64 status;
  if (LIBC(fstat64)(fd, &status) != 0 || !S_ISSOCK(status.st_mode)) return 0;
  const auto handle = static_cast<uint32_t>(status.st_ino);
  return LIBC(access)(HandleFile(handle).path, F_OK) == 0 ? handle : 0;
}

int Open(int directory, const char* path, int flags, Callback<int(const char*)> real) {
  const Lookup lookup(directory, path, (flags & O_NOFOLLOW) == 0);
  if (lookup.kind() == Lookup::kReal && IsRealNode(directory, lookup.actual())) return Fail(ENOENT);
  if (lookup.kind() != Lookup::kNode || (flags & (O_PATH | O_DIRECTORY)) != 0) {
    return real(lookup.actual());
  }
  Connection connection({.function = wire::Function::kOpen, .flags = static_cast<uint32_t>(flags)},
                        lookup.apparent(), strlen(lookup.apparent()));
  return static_cast<int>(connection.Finish());
}

int64_t Observe(wire::Call /*call*/, Callback<int64_t()> real) { return real(); }

int64_t Exchange(wire::Call call, Callback<int64_t()> real) {
  if (call.handle == 0) return IsSyncOfExportedBuffer(call) ? 0 : real();
  const long flags = Syscall(SYS_fcntl, call.fd, F_GETFL);
  if (flags < 0) return -1;
  call.flags = flags;
  return Connection(call, nullptr, 0).Finish();
}

void* Mmap(wire::Call call, Callback<void*(int, int64_t)> real) {
  Connection connection(call, nullptr, 0);
  return connection.Finish() < 0 ? MAP_FAILED : real(connection.attached_fd(), 0);
}

// Implements poll, select and epoll waits. The server, not ppoll, applies the timeout, so that the
// wait never times out while a frame is due.
int Await(Wait& wait, Callback<int()> /*real*/, Callback<int()> deliver) {
  const int saved_errno = errno;
  const size_t size = wait.entry_count * sizeof *wait.entries;
  Connection connection(wait.call, wait.entries, size);
  pollfd& answer = wait.others[wait.other_count];
  answer = {connection.fd(), POLLIN, 0};
  int error = 0;
  if (connection.fd() >= 0 &&
      LIBC(ppoll)(wait.others, wait.other_count + 1, nullptr, wait.mask) < 0) {
    error = errno;
  }
  if (answer.revents == 0) connection.Cancel();
  if (connection.Finish(wait.entries, size) < 0) {
    if (errno != EINTR) return -1;
    if (error != 0) return Fail(error);
  }
  errno = saved_errno;
  return deliver();
}

void BeforeExec(const char* /*program*/) {}

}  // namespace v4l2tape::preload::hooks
