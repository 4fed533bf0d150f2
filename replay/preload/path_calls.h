// The calls that query a path, for the libc wrappers and for system calls. They redirect the path
// to the recorded files, and report recorded nodes as character devices.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_PATH_CALLS_H_
#define V4L2_TAPE_REPLAY_PRELOAD_PATH_CALLS_H_

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/libc.h"
#include "replay/preload/overlay.h"
#include "replay/server/protocol.h"

namespace v4l2tape::preload {

inline constexpr mode_t kNodeMode = S_IFCHR | 0660;
inline constexpr uint32_t kMinorMask = (1U << wire::kMinorBits) - 1;

// The fields that Examine needs from statx, whichever the program has asked for.
inline constexpr unsigned kStatxFields = STATX_TYPE | STATX_MODE | STATX_MTIME;

template <typename Stat>
std::pair<uint32_t, uint64_t> ModeAndDevice(const Stat* status) {
  return {status->st_mode, status->st_dev};
}

inline std::pair<uint32_t, uint64_t> ModeAndDevice(const struct statx* status) {
  return {status->stx_mode, makedev(status->stx_dev_major, status->stx_dev_minor)};
}

// The file's mtime holds the device number, and each open changes its ctime. A real node's times
// stand still, and GStreamer scans again when they move.
template <typename Stat>
void ShowAsNode(Stat* status) {
  const auto number = static_cast<uint32_t>(status->st_mtim.tv_sec);
  status->st_mode = kNodeMode;
  status->st_nlink = 1;
  status->st_rdev = makedev(number >> wire::kMinorBits, number & kMinorMask);
  status->st_ctim = status->st_mtim = status->st_atim;
}

inline void ShowAsNode(struct statx* status) {
  const auto number = static_cast<uint32_t>(status->stx_mtime.tv_sec);
  status->stx_mode = kNodeMode;
  status->stx_nlink = 1;
  status->stx_rdev_major = number >> wire::kMinorBits;
  status->stx_rdev_minor = number & kMinorMask;
  status->stx_ctime = status->stx_mtime = status->stx_atime;
}

// What Examine does once the kernel's own answer, `result`, has turned out not to be enough.
template <typename Stat>
[[gnu::noinline]] int ExamineAgain(int directory, const char* path, int flags, Stat* status,
                                   int result, Callback<int(const char*)> real) {
  bool recorded = false;
  if ((flags & AT_EMPTY_PATH) != 0 && (path == nullptr || *path == '\0')) {
    if (result != 0) return result;
    const auto [mode, device] = ModeAndDevice(status);
    const uint32_t handle = S_ISSOCK(mode) ? HandleOf(directory) : 0;
    if (handle != 0) result = real(HandleFile(handle).c_str());
    recorded = handle != 0 || IsSessionDevice(device);  // It may be an O_PATH descriptor.
  } else {
    const Lookup lookup(directory, path, (flags & AT_SYMLINK_NOFOLLOW) == 0);
    if (lookup.actual() != path) result = real(lookup.actual());
    recorded = lookup.kind() == Lookup::kNode;
  }
  if (result != 0 || !recorded) return result;
  const uint32_t mode = ModeAndDevice(status).first;
  if (S_ISREG(mode) && (mode & S_ISVTX) != 0) ShowAsNode(status);
  return 0;
}

// Implements the stat family. `real` makes the real call on the path that it is given. The kernel
// is asked first, because for nearly every path its answer shows that it is the right one.
template <typename Stat, typename Real>
int Examine(int directory, const char* path, int flags, Stat* status, const Real& real) {
  const int result = real(path);
  if (SessionFolder() == nullptr || (result != 0 && errno == EFAULT)) return result;
  if (result == 0 && (path == nullptr || *path == '\0' ||
                      IsSafeForKernel(path, (flags & AT_SYMLINK_NOFOLLOW) == 0))) {
    const auto [mode, device] = ModeAndDevice(status);
    if (IsOrdinary(mode, device)) return 0;
  }
  return ExamineAgain(directory, path, flags, status, result, real);
}

// Makes statfs report sysfs for the recorded /sys, because libudev rejects a device whose folder is
// on another file system. `result` is that of the real call.
template <typename Statfs>
int ShowAsSysfs(int result, const Lookup& lookup, Statfs* status) {
  if (result == 0 && lookup.kind() != Lookup::kReal &&
      std::string_view(lookup.apparent()).starts_with("/sys")) {
    status->f_type = SYSFS_MAGIC;
  }
  return result;
}

// Changes the kernel's answer to getcwd to the path as the program sees it.
inline void ShowWithoutRoot(char* path) {
  if (const char* apparent = WithoutRoot(path)) memmove(path, apparent, strlen(apparent) + 1);
}

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_PATH_CALLS_H_
