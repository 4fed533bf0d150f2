// The wrappers of the stdio functions that open and close streams.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <utility>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/file_calls.h"

namespace v4l2tape::preload {
namespace {

int FdIn(void* cookie) { return static_cast<int>(AddressOf(cookie)); }

#ifdef __GLIBC__

int DescriptorOf(FILE* stream) { return stream->_fileno; }

bool SetDescriptor(FILE* stream, int fd) {
  stream->_fileno = fd;
  return true;
}

// Frees the stream, and returns its descriptor.
int TakeDescriptor(FILE* stream) {
  const int fd = std::exchange(stream->_fileno, -1);
  LIBC(fclose)(stream);
  return fd;
}

#else

// musl's FILE is opaque, so the descriptors of our streams are listed here, and fileno is wrapped.
struct NodeStream {
  std::atomic<FILE*> stream;
  int fd;
};
constinit NodeStream node_streams[256] = {};

NodeStream* Find(FILE* stream) {
  for (NodeStream& each : node_streams)
    if (each.stream == stream) return &each;
  return nullptr;
}

int DescriptorOf(FILE* stream) {
  const KeepErrno keep;
  return fileno(stream);
}

bool SetDescriptor(FILE* stream, int fd) {
  for (NodeStream& each : node_streams) {
    if (FILE* vacant = nullptr; !each.stream.compare_exchange_strong(vacant, stream)) continue;
    each.fd = fd;
    return true;
  }
  return false;
}

int TakeDescriptor(FILE* stream) {
  const int fd = fileno(stream);
  const uint32_t handle = KnownHandleOf(fd);
  const bool closes_on_exec = (Syscall(SYS_fcntl, fd, F_GETFD) & FD_CLOEXEC) != 0;
  const long spare = Syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 0);
  Forget(fd);
  LIBC(fclose)(stream);
  // It gets the same number again, unless another thread has taken that meanwhile.
  const auto again =
      static_cast<int>(Syscall(SYS_fcntl, spare, closes_on_exec ? F_DUPFD_CLOEXEC : F_DUPFD, fd));
  Syscall(SYS_close, spare);
  if (again >= 0) SetHandle(again, handle);
  return again;
}

#endif

// Makes a stdio stream for a node. An ordinary stream uses libc's internal read and write, which
// cannot be interposed, so this one uses fopencookie to go through the wrappers.
FILE* StreamOver(int fd, const char* mode) {
  FILE* stream = LIBC(fopencookie)(
      PointerTo(fd), mode,
      {.read = [](void* cookie, char* to, size_t size) { return read(FdIn(cookie), to, size); },
       .write = [](void* cookie, const char* from,
                   size_t size) { return std::max<ssize_t>(write(FdIn(cookie), from, size), 0); },
       .close = [](void* cookie) { return close(FdIn(cookie)); }});
  if (stream == nullptr || SetDescriptor(stream, fd)) return stream;
  LIBC(fclose)(stream);
  errno = EMFILE;
  return nullptr;
}

int FlagsOf(const char* mode) {
  const int access = strchr(mode, '+') != nullptr ? O_RDWR : mode[0] == 'r' ? O_RDONLY : O_WRONLY;
  return access | (strchr(mode, 'e') != nullptr ? O_CLOEXEC : 0);
}

// freopen keeps the stream and its descriptor number. A node is put under that number, so calls on
// the descriptor reach it. The stream's own reads and writes do not.
FILE* ReopenStream(const char* path, const char* mode, FILE* stream,
                   FILE* (*real)(const char*, const char*, FILE*)) {
  if (path == nullptr) return real(path, mode, stream);
  NoteRangeClosed(fileno(stream), fileno(stream));
  bool reopened = false;
  const int fd = OpenPath(AT_FDCWD, path, FlagsOf(mode), [&](const char* actual) {
    reopened = true;
    return real(actual, mode, stream) == nullptr ? -1 : fileno(stream);
  });
  if (fd < 0 || reopened) return fd < 0 ? nullptr : stream;
  const bool moved = real("/dev/null", mode, stream) != nullptr &&
                     dup3(fd, fileno(stream), FlagsOf(mode) & O_CLOEXEC) >= 0;
  close(fd);
  return moved ? stream : nullptr;
}

FILE* OpenStream(const char* path, const char* mode, FILE* (*real)(const char*, const char*)) {
  FILE* stream = nullptr;
  int fd = OpenPath(AT_FDCWD, path, FlagsOf(mode), [&](const char* actual) {
    stream = real(actual, mode);
    return stream == nullptr ? -1 : fileno(stream);
  });
  if (KnownHandleOf(fd) == 0) return stream;
  if (const KeepErrno keep; stream != nullptr) fd = TakeDescriptor(stream);
  if (fd >= 0) return StreamOver(fd, mode);
  errno = EMFILE;
  return nullptr;
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_STREAM_OPENS(fopen, freopen)                                    \
  WRAP(FILE*, fopen, (const char* path, const char* mode)) {                 \
    return OpenStream(path, mode, NEXT(fopen));                              \
  }                                                                          \
  WRAP(FILE*, freopen, (const char* path, const char* mode, FILE* stream)) { \
    return ReopenStream(path, mode, stream, NEXT(freopen));                  \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_STREAM_OPENS(fopen, freopen)
#ifdef __GLIBC__
WRAP_STREAM_OPENS(fopen64, freopen64)
#else
WRAP(int, fileno, (FILE * stream)) {
  const NodeStream* ours = Find(stream);
  return ours != nullptr ? ours->fd : NEXT(fileno)(stream);
}

WRAP(int, fileno_unlocked, (FILE * stream)) { return Wrapfileno(stream); }
#endif

WRAP(FILE*, fdopen, (int fd, const char* mode)) {
  return HandleOf(fd) != 0 ? StreamOver(fd, mode) : NEXT(fdopen)(fd, mode);
}

// libc closes the stream's descriptor without going through the wrapper of close.
WRAP(int, fclose, (FILE * stream)) {
  const int fd = stream != nullptr ? DescriptorOf(stream) : -1;
#ifndef __GLIBC__
  if (NodeStream* ours = Find(stream)) ours->stream = nullptr;
#endif
  if (KnownHandleOf(fd) == 0) return NEXT(fclose)(stream);
  const bool flushed = fflush(stream) == 0;
  NoteRangeClosed(fd, fd);
  return NEXT(fclose)(stream) == 0 && flushed ? 0 : EOF;
}

}  // namespace v4l2tape::preload
