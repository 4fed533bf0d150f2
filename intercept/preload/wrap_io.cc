// The wrappers of open, dup, close, fcntl, ioctl, mmap, read, write, their variants, and syscall().

#include <fcntl.h>
#include <linux/close_range.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdarg>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/file_calls.h"
#include "intercept/preload/system_calls.h"

// The argument after `last`, which the caller may not have passed.
#define OPTIONAL_ARGUMENT(Type, last)      \
  ({                                       \
    va_list list;                          \
    va_start(list, last);                  \
    const auto found = va_arg(list, Type); \
    va_end(list);                          \
    found;                                 \
  })

namespace v4l2tape::preload {
namespace {

using wire::Function;

Transfer Reading(int fd) { return {Function::kRead, fd, wire::kCancellable}; }
Transfer Writing(int fd) { return {Function::kWrite, fd, wire::kCancellable}; }

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_OPENS(open, openat)                                                            \
  WRAP(int, open, (const char* path, int flags, ...)) {                                     \
    const mode_t mode = OPTIONAL_ARGUMENT(mode_t, flags);                                   \
    return OpenPath(AT_FDCWD, path, flags,                                                  \
                    [&](const char* actual) { return NEXT(open)(actual, flags, mode); });   \
  }                                                                                         \
  WRAP(int, openat, (int directory, const char* path, int flags, ...)) {                    \
    const mode_t mode = OPTIONAL_ARGUMENT(mode_t, flags);                                   \
    return OpenPath(directory, path, flags, [&](const char* actual) {                       \
      return NEXT(openat)(directory, actual, flags, mode);                                  \
    });                                                                                     \
  }                                                                                         \
  WRAP(int, __##open##_2, (const char* path, int flags)) {                                  \
    return OpenPath(AT_FDCWD, path, flags,                                                  \
                    [&](const char* actual) { return NEXT(__##open##_2)(actual, flags); }); \
  }                                                                                         \
  WRAP(int, __##openat##_2, (int directory, const char* path, int flags)) {                 \
    return OpenPath(directory, path, flags, [&](const char* actual) {                       \
      return NEXT(__##openat##_2)(directory, actual, flags);                                \
    });                                                                                     \
  }

#define WRAP_CREAT(name)                                                           \
  WRAP(int, name, (const char* path, mode_t mode)) {                               \
    return OpenPath(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC,                  \
                    [&](const char* actual) { return NEXT(name)(actual, mode); }); \
  }

// `verb` is read or write, and `suffix` and `Offset` are those of one width of file offsets.
#define WRAP_TRANSFERS(verb, Doing, suffix, Offset)                                             \
  WRAP(ssize_t, p##verb##suffix, (int fd, void* bytes, size_t size, Offset offset)) {           \
    return Doing(fd).Bytes(bytes, size,                                                         \
                           [&] { return NEXT(p##verb##suffix)(fd, bytes, size, offset); });     \
  }                                                                                             \
  WRAP(ssize_t, p##verb##v##suffix, (int fd, const iovec* parts, int count, Offset offset)) {   \
    return Doing(fd).Parts(parts, count,                                                        \
                           [&] { return NEXT(p##verb##v##suffix)(fd, parts, count, offset); }); \
  }

#define WRAP_FLAGGED_TRANSFER(name, Doing, Offset)                                         \
  WRAP(ssize_t, name, (int fd, const iovec* parts, int count, Offset offset, int flags)) { \
    return Doing(fd).Parts(parts, count,                                                   \
                           [&] { return NEXT(name)(fd, parts, count, offset, flags); });   \
  }

#define WRAP_CHECKED_PREAD(pread, Offset)                                                          \
  WRAP(ssize_t, __##pread##_chk, (int fd, void* bytes, size_t size, Offset offset, size_t room)) { \
    if (size > room) return NEXT(__##pread##_chk)(fd, bytes, size, offset, room);                  \
    return Wrap##pread(fd, bytes, size, offset);                                                   \
  }

#define WRAP_FCNTL(name)                                                                        \
  WRAP(int, name, (int fd, int command, ...)) {                                                 \
    const long argument = OPTIONAL_ARGUMENT(long, command);                                     \
    return ControlFd(fd, command, argument, [&] { return NEXT(name)(fd, command, argument); }); \
  }

#define WRAP_IOCTL(name)                                                                      \
  WRAP(int, name, (int fd, unsigned long request, ...)) {                                     \
    void* argument = OPTIONAL_ARGUMENT(void*, request);                                       \
    return IoctlFd(fd, request, argument, [&] { return NEXT(name)(fd, request, argument); }); \
  }

#define WRAP_MMAP(name, Offset)                                                                    \
  WRAP(void*, name, (void* hint, size_t size, int protection, int flags, int fd, Offset offset)) { \
    return MapFd({hint, size, protection, flags, fd, static_cast<int64_t>(offset)},                \
                 [&](int file, int64_t start) {                                                    \
                   return NEXT(name)(hint, size, protection, flags, file,                          \
                                     static_cast<Offset>(start));                                  \
                 });                                                                               \
  }

WRAP_OPENS(open, openat)
WRAP_CREAT(creat)
WRAP_TRANSFERS(read, Reading, , off_t)
WRAP_TRANSFERS(write, Writing, , off_t)
WRAP_FLAGGED_TRANSFER(preadv2, Reading, off_t)
WRAP_FLAGGED_TRANSFER(pwritev2, Writing, off_t)
WRAP_FCNTL(fcntl)
WRAP_IOCTL(ioctl)
WRAP_MMAP(mmap, std::make_unsigned_t<off_t>)
#ifdef __GLIBC__
WRAP_OPENS(open64, openat64)
WRAP_CREAT(creat64)
WRAP_TRANSFERS(read, Reading, 64, int64_t)
WRAP_TRANSFERS(write, Writing, 64, int64_t)
WRAP_FLAGGED_TRANSFER(preadv64v2, Reading, int64_t)
WRAP_FLAGGED_TRANSFER(pwritev64v2, Writing, int64_t)
WRAP_CHECKED_PREAD(pread, off_t)
WRAP_CHECKED_PREAD(pread64, int64_t)
WRAP_FCNTL(fcntl64)
WRAP_MMAP(mmap64, int64_t)
#endif
#if __TIMESIZE == 32
WRAP_FCNTL(__fcntl_time64)
WRAP_IOCTL(__ioctl_time64)
#endif

WRAP(ssize_t, __read_chk, (int fd, void* bytes, size_t size, size_t room)) {
  if (size > room) return NEXT(__read_chk)(fd, bytes, size, room);
  return read(fd, bytes, size);
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

WRAP(ssize_t, read, (int fd, void* bytes, size_t size)) {
  if (IsKnownOther(fd)) return NEXT(read)(fd, bytes, size);
  return Reading(fd).Bytes(bytes, size, [=] { return NEXT(read)(fd, bytes, size); });
}

WRAP(ssize_t, write, (int fd, const void* bytes, size_t size)) {
  if (IsKnownOther(fd)) return NEXT(write)(fd, bytes, size);
  return Writing(fd).Bytes(bytes, size, [=] { return NEXT(write)(fd, bytes, size); });
}

WRAP(ssize_t, readv, (int fd, const iovec* parts, int count)) {
  return Reading(fd).Parts(parts, count, [&] { return NEXT(readv)(fd, parts, count); });
}

WRAP(ssize_t, writev, (int fd, const iovec* parts, int count)) {
  return Writing(fd).Parts(parts, count, [&] { return NEXT(writev)(fd, parts, count); });
}

WRAP(int, flock, (int fd, int operation)) {
  return LockFd(fd, [&](int file) { return NEXT(flock)(file, operation); });
}

WRAP(int, lockf64, (int fd, int command, int64_t length)) {
  if (HandleOf(fd) == 0 || command < F_ULOCK || command > F_TEST)
    return NEXT(lockf64)(fd, command, length);
  struct flock64 lock = {static_cast<short>(command == F_ULOCK ? F_UNLCK : F_WRLCK), SEEK_SET, 0,
                         length};
  const int result = fcntl64(fd,
                             command == F_TEST   ? F_GETLK64
                             : command == F_LOCK ? F_SETLKW64
                                                 : F_SETLK64,
                             &lock);
  return result == 0 && command == F_TEST && lock.l_type != F_UNLCK ? Fail(EACCES) : result;
}

#ifdef __GLIBC__
WRAP(int, lockf, (int fd, int command, long length)) { return Wraplockf64(fd, command, length); }
#endif

WRAP(int, munmap, (void* address, size_t size)) {
  return Unmap(AddressOf(address), size, [&] { return NEXT(munmap)(address, size); });
}

WRAP(int, close, (int fd)) {
  return CloseFd(fd, [&] { return NEXT(close)(fd); });
}

WRAP(int, close_range, (unsigned first, unsigned last, int flags)) {
  if ((flags & CLOSE_RANGE_CLOEXEC) == 0) NoteRangeClosed(first, last);
  return NEXT(close_range)(first, last, flags);
}

WRAP(void, closefrom, (int first)) {
  NoteRangeClosed(first, UINT32_MAX);
  if (const auto next = NEXT(closefrom); !IsUnsupported(reinterpret_cast<void*>(next)))
    return next(first);
  if (Syscall(SYS_close_range, first, UINT32_MAX, 0) == 0) return;
  for (long fd = first, limit = LIBC(sysconf)(_SC_OPEN_MAX); fd < limit; ++fd)
    Syscall(SYS_close, fd);
}

WRAP(int, dup, (int fd)) {
  return DupFd(fd, [&] { return NEXT(dup)(fd); });
}

WRAP(int, dup2, (int fd, int copy)) {
  return DupFd(fd, [&] { return NEXT(dup2)(fd, copy); });
}

WRAP(int, dup3, (int fd, int copy, int flags)) {
  return DupFd(fd, [&] { return NEXT(dup3)(fd, copy, flags); });
}

WRAP(long, syscall, (long number, ...)) {
  va_list list;
  va_start(list, number);
  const SystemCall call = SystemCall::From(number, list);
  va_end(list);
  return Dispatch(call);
}

// Since glibc 2.43.
WRAP(int, openat2, (int directory, const char* path, const void* how, size_t size)) {
  return static_cast<int>(Wrapsyscall(SYS_openat2, long{directory}, path, how, size, 0L, 0L));
}

}  // namespace v4l2tape::preload
