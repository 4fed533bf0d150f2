// Wrappers for the libc functions that query a path, such as stat, access and readlink. They
// redirect the path to the recorded files, and report recorded nodes as character devices.

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/libc.h"
#include "replay/preload/overlay.h"
#include "replay/server/protocol.h"

namespace v4l2tape::preload {
namespace {

constexpr mode_t kNodeMode = S_IFCHR | 0660;
constexpr uint32_t kMinorMask = (1U << wire::kMinorBits) - 1;

#if __TIMESIZE == 32
// The start of glibc's struct stat in a 32-bit program with 64-bit time.
struct StatTime64 {
  uint64_t st_dev, st_ino;
  uint32_t st_mode, st_nlink, st_uid, st_gid;
  uint64_t st_rdev;
  int64_t st_size;
};
#endif

template <typename Stat>
void ShowAsNode(Stat* status) {
  if ((status->st_mode & S_ISVTX) == 0) return;
  status->st_mode = kNodeMode;
  status->st_nlink = 1;
  status->st_rdev = makedev(status->st_size >> wire::kMinorBits, status->st_size & kMinorMask);
  status->st_size = 0;
}

void ShowAsNode(struct statx* status) {
  if ((status->stx_mode & S_ISVTX) == 0) return;
  status->stx_mode = kNodeMode;
  status->stx_nlink = 1;
  status->stx_rdev_major = status->stx_size >> wire::kMinorBits;
  status->stx_rdev_minor = status->stx_size & kMinorMask;
  status->stx_size = 0;
}

// Implements the stat family. `real` calls libc's function on the path that it is given.
template <typename Stat>
int Examine(int directory, const char* path, int flags, Stat* status,
            Callback<int(const char*)> real) {
  const bool of_descriptor = (flags & AT_EMPTY_PATH) != 0 && (path == nullptr || *path == '\0');
  const uint32_t handle = of_descriptor ? HandleOf(directory) : 0;
  const Lookup lookup(directory, path, (flags & AT_SYMLINK_NOFOLLOW) == 0);
  const int result = handle != 0 ? real(HandleFile(handle).path) : real(lookup.actual());
  if (result == 0 && (handle != 0 || lookup.kind() == Lookup::kNode)) ShowAsNode(status);
  return result;
}

// Implements readlink. /proc/self/fd/N gives the path of the recorded file or node, as it did in
// the recording.
ssize_t ReadLink(int directory, const char* path, char* out, size_t room) {
  const Lookup lookup(directory, path, false);
  const auto real = LIBC(readlinkat);
  if (lookup.kind() != Lookup::kReal || ReadableBytes(AddressOf(path), 1) == 0 ||
      strncmp(path, "/proc/", strlen("/proc/")) != 0) {
    return real(directory, lookup.actual(), out, room);
  }
  char target[PATH_MAX] = {};
  if (real(directory, path, target, sizeof target - 1) < 0) return -1;
  if (SessionFolder() != nullptr) NodeBehind(path, target);
  const char* apparent = WithoutRoot(target);
  const char* text = apparent != nullptr ? apparent : target;
  const size_t size = std::min(strlen(text), room);
  CopyUnchecked(out, text, size);
  return static_cast<ssize_t>(size);
}

char* RealPath(const char* path, char* out) {
  const Lookup lookup(AT_FDCWD, path, true);
  if (lookup.kind() == Lookup::kReal) {
    // canonicalize_file_name calls the default version of realpath. A lookup of realpath itself may
    // find an older version in 32-bit glibc, which rejects a null `out`.
    char* resolved = LIBC(canonicalize_file_name)(lookup.actual());
    if (resolved == nullptr || out == nullptr) return resolved;
    CopyUnchecked(out, resolved, std::min<size_t>(strlen(resolved) + 1, PATH_MAX));
    free(resolved);
    return out;
  }
  if (LIBC(access)(lookup.actual(), F_OK) != 0) return nullptr;
  if (out == nullptr) return strdup(lookup.apparent());
  CopyUnchecked(out, lookup.apparent(), strlen(lookup.apparent()) + 1);
  return out;
}

// Makes fstatfs report sysfs for the recorded /sys, because libudev rejects a device whose folder
// is on another file system.
template <typename Statfs>
int ShowAsSysfs(int result, int fd, Statfs* status) {
  if (result != 0) return result;
  const Lookup lookup(fd, ".", true);
  if (lookup.kind() != Lookup::kReal && strncmp(lookup.apparent(), "/sys", strlen("/sys")) == 0) {
    status->f_type = SYSFS_MAGIC;
  }
  return 0;
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_STATS(stat, lstat, fstat, fstatat, Stat)                              \
  WRAP(int, fstatat, (int directory, const char* path, Stat* status, int flags)) { \
    /* Use a tail call: after a system call, the CPU mispredicts each return. */   \
    if ((flags & AT_EMPTY_PATH) == 0 && NeedsNoLookup(path))                       \
      return NEXT(fstatat)(directory, path, status, flags);                        \
    return Examine(directory, path, flags, status, [=](const char* actual) {       \
      return NEXT(fstatat)(directory, actual, status, flags);                      \
    });                                                                            \
  }                                                                                \
  WRAP(int, stat, (const char* path, Stat* status)) {                              \
    return Wrap##fstatat(AT_FDCWD, path, status, 0);                               \
  }                                                                                \
  WRAP(int, lstat, (const char* path, Stat* status)) {                             \
    return Wrap##fstatat(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);             \
  }                                                                                \
  WRAP(int, fstat, (int fd, Stat* status)) {                                       \
    return fd < 0 ? Fail(EBADF) : Wrap##fstatat(fd, "", status, AT_EMPTY_PATH);    \
  }

// Programs built against glibc older than 2.33 call these instead of stat, lstat, fstat and
// fstatat.
#define WRAP_OLD_STATS(suffix, Stat)                                                               \
  WRAP(int, __xstat##suffix, (int, const char* path, Stat* status)) {                              \
    return Wrapstat##suffix(path, status);                                                         \
  }                                                                                                \
  WRAP(int, __lxstat##suffix, (int, const char* path, Stat* status)) {                             \
    return Wraplstat##suffix(path, status);                                                        \
  }                                                                                                \
  WRAP(int, __fxstat##suffix, (int, int fd, Stat* status)) {                                       \
    return Wrapfstat##suffix(fd, status);                                                          \
  }                                                                                                \
  WRAP(int, __fxstatat##suffix, (int, int directory, const char* path, Stat* status, int flags)) { \
    return Wrapfstatat##suffix(directory, path, status, flags);                                    \
  }

#define WRAP_ACCESS(name)                                           \
  WRAP(int, name, (const char* path, int mode)) {                   \
    return NEXT(name)(Lookup(AT_FDCWD, path, true).actual(), mode); \
  }

#define WRAP_GETXATTR(name, follow)                                                    \
  WRAP(ssize_t, name, (const char* path, const char* key, void* value, size_t room)) { \
    return NEXT(name)(Lookup(AT_FDCWD, path, follow).actual(), key, value, room);      \
  }

WRAP_STATS(stat, lstat, fstat, fstatat, struct stat)
WRAP_STATS(stat64, lstat64, fstat64, fstatat64, struct stat64)
#if __TIMESIZE == 32
WRAP_STATS(__stat64_time64, __lstat64_time64, __fstat64_time64, __fstatat64_time64, StatTime64)
#endif
WRAP_OLD_STATS(, struct stat)
WRAP_OLD_STATS(64, struct stat64)
WRAP_ACCESS(access)
WRAP_ACCESS(eaccess)
WRAP_ACCESS(euidaccess)
WRAP_GETXATTR(getxattr, true)
WRAP_GETXATTR(lgetxattr, false)

WRAP(ssize_t, __readlink_chk, (const char* path, char* out, size_t size, size_t room)) {
  return ReadLink(AT_FDCWD, path, out, std::min(size, room));
}

WRAP(ssize_t, __readlinkat_chk,
     (int directory, const char* path, char* out, size_t size, size_t room)) {
  return ReadLink(directory, path, out, std::min(size, room));
}

WRAP(char*, __realpath_chk, (const char* path, char* out, size_t room)) {
  return room < PATH_MAX ? NEXT(__realpath_chk)(path, out, room) : RealPath(path, out);
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

WRAP(int, statx,
     (int directory, const char* path, int flags, unsigned mask, struct statx* status)) {
  return Examine(directory, path, flags, status, [&](const char* actual) {
    return NEXT(statx)(directory, actual, flags, mask, status);
  });
}

WRAP(int, faccessat, (int directory, const char* path, int mode, int flags)) {
  const Lookup lookup(directory, path, (flags & AT_SYMLINK_NOFOLLOW) == 0);
  return NEXT(faccessat)(directory, lookup.actual(), mode, flags);
}

WRAP(ssize_t, readlink, (const char* path, char* out, size_t room)) {
  return ReadLink(AT_FDCWD, path, out, room);
}

WRAP(ssize_t, readlinkat, (int directory, const char* path, char* out, size_t room)) {
  return ReadLink(directory, path, out, room);
}

WRAP(char*, realpath, (const char* path, char* out)) { return RealPath(path, out); }

WRAP(char*, canonicalize_file_name, (const char* path)) { return RealPath(path, nullptr); }

WRAP(char*, getcwd, (char* out, size_t room)) {
  char* path = NEXT(getcwd)(out, room);
  const char* apparent = path == nullptr ? nullptr : WithoutRoot(path);
  if (apparent != nullptr) memmove(path, apparent, strlen(apparent) + 1);
  return path;
}

WRAP(int, chdir, (const char* path)) { return NEXT(chdir)(Lookup(AT_FDCWD, path, true).actual()); }

WRAP(int, fstatfs, (int fd, struct statfs* status)) {
  return ShowAsSysfs(NEXT(fstatfs)(fd, status), fd, status);
}

WRAP(int, fstatfs64, (int fd, struct statfs64* status)) {
  return ShowAsSysfs(NEXT(fstatfs64)(fd, status), fd, status);
}

}  // namespace v4l2tape::preload
