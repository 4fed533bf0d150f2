// Wrappers for the libc functions that query a path, such as stat, access and readlink. See
// path_calls.h.

#include <linux/limits.h>
#include <sys/statfs.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"
#include "replay/preload/folder_watches.h"
#include "replay/preload/path_calls.h"
#include "replay/preload/stat_time64.h"

namespace v4l2tape::preload {
namespace {

using hooks::ReadLink;

char* RealPath(const char* path, char* out) {
  const Lookup lookup(AT_FDCWD, path, true);
  if (lookup.kind() == Lookup::kReal) {
    return LIBC(realpath)(lookup.actual(), out);
  }
  if (LIBC(access)(lookup.actual(), F_OK) != 0) return nullptr;
  if (out == nullptr) return strdup(lookup.apparent());
  CopyUnchecked(out, lookup.apparent(), strlen(lookup.apparent()) + 1);
  return out;
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_STATS(stat, lstat, fstat, fstatat, Stat)                              \
  WRAP(int, fstatat, (int directory, const char* path, Stat* status, int flags)) { \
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
// A later preload, such as fakeroot's, may build its stat on these, so they must not call stat.
#define WRAP_OLD_STATS(suffix, Stat)                                                              \
  WRAP(int, __fxstatat##suffix,                                                                   \
       (int version, int directory, const char* path, Stat* status, int flags)) {                 \
    const auto next = NEXT(__fxstatat##suffix);                                                   \
    if (IsUnsupported(reinterpret_cast<void*>(next)))                                             \
      return Wrapfstatat##suffix(directory, path, status, flags);                                 \
    return Examine(directory, path, flags, status, [=](const char* actual) {                      \
      return next(version, directory, actual, status, flags);                                     \
    });                                                                                           \
  }                                                                                               \
  WRAP(int, __xstat##suffix, (int version, const char* path, Stat* status)) {                     \
    return Wrap__fxstatat##suffix(version, AT_FDCWD, path, status, 0);                            \
  }                                                                                               \
  WRAP(int, __lxstat##suffix, (int version, const char* path, Stat* status)) {                    \
    return Wrap__fxstatat##suffix(version, AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);          \
  }                                                                                               \
  WRAP(int, __fxstat##suffix, (int version, int fd, Stat* status)) {                              \
    return fd < 0 ? Fail(EBADF) : Wrap__fxstatat##suffix(version, fd, "", status, AT_EMPTY_PATH); \
  }

// A function whose first argument is a path that only needs redirecting. No more than three
// arguments follow, and none is wider than a pointer.
#define WRAP_PATH(name, follow)                                                        \
  WRAP(long, name, (const char* path, long second, long third, long fourth)) {         \
    return NEXT(name)(Lookup(AT_FDCWD, path, follow).actual(), second, third, fourth); \
  }

#define WRAP_STATFS(statfs)                                                         \
  WRAP(int, statfs, (const char* path, struct statfs* status)) {                    \
    const Lookup lookup(AT_FDCWD, path, true);                                      \
    return ShowAsSysfs(NEXT(statfs)(lookup.actual(), status), lookup, status);      \
  }                                                                                 \
  WRAP(int, f##statfs, (int fd, struct statfs* status)) {                           \
    return ShowAsSysfs(NEXT(f##statfs)(fd, status), Lookup(fd, ".", true), status); \
  }

WRAP_STATS(stat, lstat, fstat, fstatat, struct stat)
#ifdef __GLIBC__
WRAP_STATS(stat64, lstat64, fstat64, fstatat64, struct stat64)
WRAP_OLD_STATS(, struct stat)
WRAP_OLD_STATS(64, struct stat64)
WRAP_PATH(statvfs64, true)
WRAP_STATFS(statfs64)
#endif
#if __TIMESIZE == 32
WRAP_STATS(__stat64_time64, __lstat64_time64, __fstat64_time64, __fstatat64_time64, StatTime64)
#endif
WRAP_PATH(access, true)
WRAP_PATH(eaccess, true)
WRAP_PATH(euidaccess, true)
WRAP_PATH(chdir, true)
WRAP_PATH(getxattr, true)
WRAP_PATH(listxattr, true)
WRAP_PATH(pathconf, true)
WRAP_PATH(statvfs, true)
WRAP_PATH(ftok, true)
WRAP_PATH(lgetxattr, false)
WRAP_PATH(llistxattr, false)
WRAP_STATFS(statfs)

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

WRAP(char*, __getcwd_chk, (char* out, size_t size, size_t room)) {
  return size > room ? NEXT(__getcwd_chk)(out, size, room) : getcwd(out, size);
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

WRAP(int, statx,
     (int directory, const char* path, int flags, unsigned mask, struct statx* status)) {
  return Examine(directory, path, flags, status, [&](const char* actual) {
    return NEXT(statx)(directory, actual, flags, mask | kStatxFields, status);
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
  if (path != nullptr) ShowWithoutRoot(path);
  return path;
}

WRAP(char*, get_current_dir_name, ()) {
  char* path = NEXT(get_current_dir_name)();
  if (path != nullptr) ShowWithoutRoot(path);
  return path;
}

WRAP(int, inotify_add_watch, (int fd, const char* path, uint32_t events)) {
  return AddFolderWatch(fd, path, events);
}

WRAP(int, inotify_rm_watch, (int fd, int watch)) { return RemoveFolderWatch(fd, watch); }

}  // namespace v4l2tape::preload
