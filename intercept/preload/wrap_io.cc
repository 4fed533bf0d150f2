// The wrappers of open, dup, close, fcntl, ioctl, mmap, read, write, their variants, and syscall().

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/hooks.h"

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

int OpenPath(int directory, const char* path, int flags, Callback<int(const char*)> real) {
  if (SessionFolder() == nullptr || !IsReadableText(path)) return real(path);
  return hooks::Open(directory, path, flags, [&](const char* actual) {
    const int fd = real(actual);
    Forget(fd);
    return fd;
  });
}

int CloseFd(int fd, Callback<int64_t()> real) {
  const uint32_t handle = KnownHandleOf(fd);
  const auto close_it = [&] {
    Forget(fd);
    return real();
  };
  if (handle == 0 || !OwnsMemory()) return static_cast<int>(close_it());
  return static_cast<int>(
      hooks::Observe({.function = Function::kClose, .handle = handle, .fd = fd}, close_it));
}

void NoteClosed(int fd) {
  CloseFd(fd, [] { return int64_t{0}; });
}

void NoteRangeClosed(unsigned first, unsigned last) {
  last = std::min<unsigned>(last, HighestKnownFd());
  for (unsigned fd = first; fd <= last; ++fd) NoteClosed(static_cast<int>(fd));
}

int DupFd(int fd, Callback<int()> real) {
  const uint32_t handle = KnownHandleOf(fd);
  const auto duplicate = [&]() -> int64_t {
    const int copy = real();
    if (copy < 0 || copy == fd) return copy;
    NoteClosed(copy);
    if (handle != 0) SetHandle(copy, handle);
    return copy;
  };
  if (handle == 0 || !OwnsMemory()) return static_cast<int>(duplicate());
  return static_cast<int>(
      hooks::Observe({.function = Function::kDup, .handle = handle, .fd = fd}, duplicate));
}

int ControlFd(int fd, int command, Callback<int()> real) {
  return command == F_DUPFD || command == F_DUPFD_CLOEXEC ? DupFd(fd, real) : real();
}

// `request` is cut to 32 bits, as in the kernel, because some callers sign-extend it.
int IoctlFd(int fd, uint32_t request, void* argument, Callback<int64_t()> real) {
  // The kernel handles these requests for every file, and they never reach the driver.
  const bool generic =
      request == FIONBIO || request == FIOCLEX || request == FIONCLEX || request == FIOASYNC;
  if (generic || SessionFolder() == nullptr) return static_cast<int>(real());
  // For a V4L2 or media request, examine the descriptor again even if it was not a node before.
  // libc may have closed it and reused the number without going through a wrapper.
  const bool media = _IOC_TYPE(request) == 'V' || _IOC_TYPE(request) == '|';
  if (media && KnownHandleOf(fd) == 0) Forget(fd);
  return static_cast<int>(hooks::Exchange({.function = Function::kIoctl,
                                           .handle = HandleOf(fd),
                                           .fd = fd,
                                           .request = request,
                                           .address = AddressOf(argument)},
                                          real));
}

ssize_t Transfer(Function function, int fd, const void* bytes, size_t size,
                 Callback<int64_t()> real) {
  const uint32_t handle = HandleOf(fd);
  if (handle == 0) return static_cast<ssize_t>(real());
  return static_cast<ssize_t>(hooks::Exchange(
      {.function = function, .handle = handle, .fd = fd, .address = AddressOf(bytes), .size = size},
      real));
}

void* MapFd(size_t size, int protection, int flags, int fd, int64_t offset,
            Callback<void*(int, int64_t)> real) {
  const uint32_t handle = (flags & MAP_ANONYMOUS) != 0 ? 0 : HandleOf(fd);
  if (handle == 0) return real(fd, offset);
  return hooks::Mmap({.function = Function::kMmap,
                      .handle = handle,
                      .fd = fd,
                      .flags = static_cast<uint32_t>(flags),
                      .request = static_cast<uint32_t>(protection),
                      .size = size,
                      .offset = offset},
                     real);
}

int Unmap(uint64_t address, size_t size, Callback<int64_t()> real) {
  return static_cast<int>(
      hooks::Observe({.function = Function::kMunmap, .address = address, .size = size}, real));
}

int FdIn(void* cookie) { return static_cast<int>(AddressOf(cookie)); }

// Makes a stdio stream for a node. An ordinary stream uses libc's internal read and write, which
// cannot be interposed, so this one uses fopencookie to go through the wrappers.
FILE* StreamOver(int fd, const char* mode) {
  FILE* stream = fopencookie(
      PointerTo(fd), mode,
      {.read = [](void* cookie, char* to, size_t size) { return read(FdIn(cookie), to, size); },
       .write = [](void* cookie, const char* from,
                   size_t size) { return std::max<ssize_t>(write(FdIn(cookie), from, size), 0); },
       .close = [](void* cookie) { return close(FdIn(cookie)); }});
  if (stream != nullptr) stream->_fileno = fd;
  return stream;
}

FILE* OpenStream(const char* path, const char* mode, FILE* (*real)(const char*, const char*)) {
  int flags = strchr(mode, '+') != nullptr ? O_RDWR : mode[0] == 'r' ? O_RDONLY : O_WRONLY;
  if (strchr(mode, 'e') != nullptr) flags |= O_CLOEXEC;
  FILE* stream = nullptr;
  const int fd = OpenPath(AT_FDCWD, path, flags, [&](const char* actual) {
    stream = real(actual, mode);
    return stream == nullptr ? -1 : fileno(stream);
  });
  if (KnownHandleOf(fd) == 0) return stream;
  if (stream != nullptr) {
    stream->_fileno = -1;  // Makes fclose free the stream without closing the descriptor.
    const KeepErrno keep;
    LIBC(fclose)(stream);
  }
  return StreamOver(fd, mode);
}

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
  }                                                                                         \
  WRAP(FILE*, f##open, (const char* path, const char* mode)) {                              \
    return OpenStream(path, mode, NEXT(f##open));                                           \
  }

#define WRAP_FCNTL(name)                                                              \
  WRAP(int, name, (int fd, int command, ...)) {                                       \
    const long argument = OPTIONAL_ARGUMENT(long, command);                           \
    return ControlFd(fd, command, [&] { return NEXT(name)(fd, command, argument); }); \
  }

#define WRAP_IOCTL(name)                                                                      \
  WRAP(int, name, (int fd, unsigned long request, ...)) {                                     \
    void* argument = OPTIONAL_ARGUMENT(void*, request);                                       \
    return IoctlFd(fd, request, argument, [&] { return NEXT(name)(fd, request, argument); }); \
  }

#define WRAP_MMAP(name, Offset)                                                                    \
  WRAP(void*, name, (void* hint, size_t size, int protection, int flags, int fd, Offset offset)) { \
    return MapFd(size, protection, flags, fd, offset, [&](int file, int64_t start) {               \
      return NEXT(name)(hint, size, protection, flags, file, static_cast<Offset>(start));          \
    });                                                                                            \
  }

WRAP_OPENS(open, openat)
WRAP_OPENS(open64, openat64)
WRAP_FCNTL(fcntl)
WRAP_FCNTL(fcntl64)
WRAP_IOCTL(ioctl)
WRAP_MMAP(mmap, unsigned long)
WRAP_MMAP(mmap64, int64_t)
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
  return Transfer(Function::kRead, fd, bytes, size, [=] { return NEXT(read)(fd, bytes, size); });
}

WRAP(ssize_t, write, (int fd, const void* bytes, size_t size)) {
  if (IsKnownOther(fd)) return NEXT(write)(fd, bytes, size);
  return Transfer(Function::kWrite, fd, bytes, size, [=] { return NEXT(write)(fd, bytes, size); });
}

WRAP(int, munmap, (void* address, size_t size)) {
  return Unmap(AddressOf(address), size, [&] { return NEXT(munmap)(address, size); });
}

WRAP(FILE*, fdopen, (int fd, const char* mode)) {
  return HandleOf(fd) != 0 ? StreamOver(fd, mode) : NEXT(fdopen)(fd, mode);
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
  NEXT(closefrom)(first);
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

// libv4l2 and libcamera call syscall() directly, to bypass their own wrappers of these functions.
WRAP(long, syscall, (long number, ...)) {
  long a[6];
  va_list list;
  va_start(list, number);
  for (long& argument : a) argument = va_arg(list, long);
  va_end(list);
  const auto real = [&] { return Syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]); };
  const auto real_int = [&] { return static_cast<int>(real()); };
  const auto pointer = [&](int i) { return PointerTo(static_cast<unsigned long>(a[i])); };
  const auto integer = [&](int i) { return static_cast<int>(a[i]); };
  const auto open_at = [&](int directory, int path) {
    return OpenPath(directory, pointer(path), integer(path + 1), [&](const char* actual) {
      a[path] = reinterpret_cast<long>(actual);
      return real_int();
    });
  };
  const auto map = [&](int64_t unit) {
    const int64_t offset = static_cast<int64_t>(static_cast<unsigned long>(a[5])) * unit;
    return reinterpret_cast<long>(
        MapFd(a[1], integer(2), integer(3), integer(4), offset, [&](int fd, int64_t start) {
          a[4] = fd;
          a[5] = static_cast<long>(start / unit);
          return PointerTo(static_cast<unsigned long>(real()));
        }));
  };
  switch (number) {
#ifdef SYS_open
    case SYS_open:
      return open_at(AT_FDCWD, 0);
    case SYS_dup2:
#endif
    case SYS_dup:
    case SYS_dup3:
      return DupFd(integer(0), real_int);
    case SYS_openat:
      return open_at(integer(0), 1);
    case SYS_close:
      return CloseFd(integer(0), real);
    case SYS_ioctl:
      return IoctlFd(integer(0), a[1], pointer(2), real);
    case SYS_read:
      return Transfer(Function::kRead, integer(0), pointer(1), a[2], real);
    case SYS_write:
      return Transfer(Function::kWrite, integer(0), pointer(1), a[2], real);
    case SYS_munmap:
      return Unmap(AddressOf(pointer(0)), a[1], real);
#ifdef SYS_mmap2
    case SYS_mmap2:
      return map(4096);
    case SYS_fcntl64:
#else
    case SYS_mmap:
      return map(1);
#endif
    case SYS_fcntl:
      return ControlFd(integer(0), integer(1), real_int);
    default:
      return real();
  }
}

}  // namespace v4l2tape::preload
