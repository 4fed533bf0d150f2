// The hooks of the replay preload, which forward each call on a node to the server in v4l2-tape.
// Others are in epoll.cc, folder_watches.cc and replay_system_calls.cc.

#include <fcntl.h>
#include <linux/dma-buf.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>

#include "intercept/preload/hooks.h"
#include "intercept/preload/process.h"
#include "replay/preload/blocking.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload::hooks {
namespace {

// Whether `path` is a real V4L2 or media node. This catches nodes whose names IsHidden does not
// match.
bool IsRealNode(int directory, const char* path, bool follow) {
  const KeepErrno keep;
  struct stat64 status;
  return KernelStat(directory, path, &status, follow ? 0 : AT_SYMLINK_NOFOLLOW) == 0 &&
         IsMediaDevice(status.st_mode, status.st_rdev, path);
}

// In a replay an exported buffer is a sealed memfd. It needs no cache maintenance, so
// DMA_BUF_IOCTL_SYNC on it can simply succeed.
bool IsSyncOfExportedBuffer(const wire::Call& call) {
  if (call.request != DMA_BUF_IOCTL_SYNC) return false;
  const KeepErrno keep;
  return Syscall(SYS_fcntl, call.fd, F_GET_SEALS) == (F_SEAL_SHRINK | F_SEAL_SEAL);
}

// The inode number of a socket, or else 0.
uint32_t SocketNumber(int fd) {
  struct stat64 status;
  const bool socket = KernelStat(fd, "", &status, AT_EMPTY_PATH) == 0 && S_ISSOCK(status.st_mode);
  return socket ? static_cast<uint32_t>(status.st_ino) : 0;
}

int OpenNode(const char* path, int flags) {
  if ((flags & O_DIRECTORY) != 0) return Fail(ENOTDIR);
  if ((flags & O_CREAT) != 0 && (flags & O_EXCL) != 0) return Fail(EEXIST);
  const int fd = ConnectToServer(flags);
  if (fd < 0) return -1;
  const uint32_t handle = SocketNumber(fd);
  Forget(fd);
  SetHandle(fd, handle);
  const wire::Call call{.handle = handle, .fd = fd, .flags = static_cast<uint32_t>(flags)};
  const int error = CallNode(call, path).order.error;
  if (error == 0) return fd;
  Forget(fd);
  CloseOwn(fd);
  return Fail(error);
}

// Maps the start of a System V segment of `size` bytes as the call asks.
void* MapSegment(const wire::Call& call, int id, size_t size) {
  const bool fixed = (call.flags & MAP_FIXED) != 0;
  const size_t page = getpagesize();
  const size_t wanted = (call.size + page - 1) / page * page;
  void* address = shmat(id, nullptr, 0);
  if (address == MAP_FAILED) return address;
  if (wanted < size) LIBC(munmap)(static_cast<char*>(address) + wanted, size - wanted);
  Syscall(SYS_mprotect, address, wanted, call.request);
  if (!fixed) return address;
  return PointerTo(static_cast<unsigned long>(
      Syscall(SYS_mremap, address, wanted, wanted, MREMAP_MAYMOVE | MREMAP_FIXED, call.address)));
}

}  // namespace

const char* const kSessionVariable = wire::kReplayVariable;
const bool kNodesAreReal = false;

uint32_t Recognize(int fd) {
  const uint32_t handle = SocketNumber(fd);
  if (handle == 0) return 0;
  return Syscall(SYS_faccessat, AT_FDCWD, HandleFile(handle).c_str(), F_OK) == 0 ? handle : 0;
}

int Open(int directory, const char* path, int flags, Callback<int(const char*)> real) {
  ReleaseCallsOfEndedThreads();
  const bool follow = (flags & O_NOFOLLOW) == 0;
  const Lookup lookup(directory, path, follow);
  if (lookup.kind() == Lookup::kReal && !lookup.is_ordinary() &&
      IsRealNode(directory, lookup.actual(), follow)) {
    return Fail(ENOENT);
  }
  if (lookup.kind() != Lookup::kNode || (flags & O_PATH) != 0) return real(lookup.actual());
  return OpenNode(lookup.apparent(), flags);
}

// A socket is always open for both reading and writing.
int StatusFlags(int fd, int flags) {
  const wire::Order order =
      MakeAttempt(BlockedSignals(), fd, {.purpose = wire::Attempt::kAccessMode}, {}).order;
  return order.error != 0 ? flags : (flags & ~O_ACCMODE) | static_cast<int>(order.result);
}

int Lock(int fd, Callback<int(int)> real) {
  // The server takes in every earlier close before it answers, which frees the locks of that file.
  const int file = MakeAttempt(BlockedSignals(), fd, {.purpose = wire::Attempt::kLockFile}, {}).fd;
  const int result = file >= 0 ? real(file) : Fail(ENOLCK);
  CloseOwn(file);
  return result;
}

int64_t Observe(wire::Call call, Callback<int64_t()> real) {
  if (call.function == wire::Function::kClose) {
    ReleaseCallsOfEndedThreads();
    NoteNewCall();
  }
  return real();
}

int64_t Exchange(wire::Call call, Callback<int64_t()> real) {
  if (call.handle == 0) return IsSyncOfExportedBuffer(call) ? 0 : real();
  const wire::Order order = CallNode(call, {}).order;
  return order.error != 0 ? Fail(order.error) : order.result;
}

void* Mmap(wire::Call call, Callback<void*(int, int64_t)> real) {
  const auto [order, fd] = CallNode(call, {});
  void* address = MAP_FAILED;
  if (order.error != 0) {
    errno = order.error;
  } else if (order.size != 0) {
    address = MapSegment(call, static_cast<int>(order.result), order.size);
  } else if (fd < 0) {
    errno = ENFILE;
  } else {
    address = real(fd, 0);
  }
  CloseOwn(fd);
  return address;
}

int Await(Wait& wait, Callback<int()> /*real*/, Callback<int()> deliver) {
  Nanos began = 0;
  return AwaitNodes(wait, &began) < 0 ? -1 : deliver();
}

void Start() {}

void BeforeRemap(uint64_t /*address*/, size_t /*size*/) {}

void BeforeExec(const char* program, bool reachable) {
  struct stat64 status;
  if (reachable || KernelStat(AT_FDCWD, program, &status, 0) != 0) return;
  Syscall(SYS_symlinkat, program, AT_FDCWD, InSession("unreached/", status.st_ino).c_str());
}

}  // namespace v4l2tape::preload::hooks
