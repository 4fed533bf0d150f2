// Path resolution for the replay preload. It overlays the recorded /dev, /sys and udev files on the
// real file system, and hides the real V4L2 nodes.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
#define V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>

#include "intercept/preload/libc.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {

// fstatat64, straight from the kernel. A later preload's version may call back into this one.
inline long KernelStat(int directory, const char* path, struct stat64* status, int flags) {
#ifdef SYS_fstatat64
  return Syscall(SYS_fstatat64, directory, path, status, flags);
#else
  return Syscall(SYS_newfstatat, directory, path, status, flags);
#endif
}

// Resolves one path that the program passed to libc.
//
// This class, never the kernel, follows the symbolic links among the recorded files, and a path
// that has passed through one resolves only within the recorded tree. So the links in a trace
// cannot redirect a program to other files on the host. The host's own links may lead anywhere.
class Lookup {
 public:
  enum Kind {
    // A file of the host, outside the recorded tree.
    kReal,
    // A recorded file. It may not exist: a hidden path resolves to a missing recorded file.
    kRecorded,
    // A recorded device node.
    kNode,
    kShared,  // A folder that is both recorded and real. `actual` is the real one.
  };

  // `directory` and `path` are as for openat. `follow` says whether to follow a symbolic link in
  // the last component. Preserves errno.
  Lookup(int directory, const char* path, bool follow);

  Kind kind() const { return kind_; }

  // Whether the file was found to exist and to satisfy IsOrdinary.
  bool is_ordinary() const { return ordinary_; }

  // The path to pass to the kernel, together with the same `directory`.
  const char* actual() const { return actual_; }

  // The absolute path as the program sees it, and the corresponding path in the session folder.
  // Neither is valid for kReal.
  const char* apparent() const { return recorded_ + root_size_; }
  const char* recorded() const { return recorded_; }

 private:
  class Walk;

  bool FindsOrdinaryFile(int directory, const char* path, bool follow);

  Kind kind_ = kReal;
  bool ordinary_ = false;
  const char* actual_;
  const char* recorded_ = nullptr;
  size_t root_size_ = 0;
  Scratch scratch_;
};

// Whether the kernel would follow no recorded link in resolving this path, even from a recorded
// folder.
bool IsSafeForKernel(const char* path, bool follow);

// Whether a file that the kernel found by a safe path needs no Lookup: it is on a file system that
// has nothing recorded or hidden, and is neither a device nor a socket. `device` is its st_dev.
bool IsOrdinary(uint32_t mode, uint64_t device);

// Whether `device` is the st_dev of the session folder.
bool IsSessionDevice(uint64_t device);

// True for a real path that belongs to V4L2, such as /dev/video0 or /sys/bus/media.
bool IsHidden(const char* path);

// If `path` is inside the session folder's root/, returns the part after that prefix, which is the
// path as the program sees it. Otherwise returns null.
const char* WithoutRoot(const char* path);

// If the socket with this inode number is a node socket (the descriptor that a program gets for a
// node), writes the node's path to `node` and returns true. `node` has PATH_MAX bytes.
bool NodeOfSocket(uint32_t inode, char* node);

// The path of handles/N in the session folder, for the node socket with this handle.
inline auto HandleFile(uint32_t handle) { return InSession("handles/", handle); }

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
