// A call as a preload reports it to v4l2-tape. The layout is the same in 32- and 64-bit programs.
// Both ends come from one build, so nothing here is a stable interface.

#ifndef V4L2_TAPE_INTERCEPT_WIRE_H_
#define V4L2_TAPE_INTERCEPT_WIRE_H_

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>

#include "schema/limits.h"

namespace v4l2tape::wire {

enum class Function : uint8_t {
  kOpen,
  kClose,
  kDup,
  kIoctl,
  kMmap,
  kMunmap,
  kRead,
  kWrite,
  kPoll,
  kSelect,
  kEpoll,
};

struct Int64Probe {
  char first;
  int64_t second;
};

// The program called a libc function that is a cancellation point.
inline constexpr uint32_t kCancellable = 1;
// The program moves its tasks between threads, as Go does, so the thread does not identify a task.
inline constexpr uint32_t kAnyThread = 2;

// On the wire, a Call for an open is followed by the path, and one for a wait by a WaitEntry array.
struct Call {
  Function function = Function::kOpen;
  uint8_t pointer_size = sizeof(void*);
  uint8_t int64_alignment = offsetof(Int64Probe, second);
  bool other_fds = false;  // The wait also includes descriptors that are not nodes.
  uint32_t handle = 0;
  int32_t fd = -1;
  // The flags of open or mmap. For other calls in replay, the open file's status flags.
  uint32_t flags = 0;
  uint32_t request = 0;  // The ioctl request number, the protection of mmap, or a file's mark.
  uint32_t traits = 0;   // kCancellable and kAnyThread.
  uint64_t address = 0;
  uint64_t size = 0;     // For an epoll wait, the most events that the program can take.
  int64_t offset = 0;    // The offset of mmap, or the device number for open.
  int64_t timeout = -1;  // For a wait, in nanoseconds. -1 means no timeout.
};
static_assert(sizeof(Call) == 56);

struct WaitEntry {
  uint32_t handle;
  uint32_t events;
  uint32_t ready;
  // The index in the pollfd array (poll), the descriptor (select), or the index in EpollWatches
  // (epoll).
  int32_t position;
};

// An mmap flag that the kernel ignores. The recording preload sets it on its own mappings of
// buffers, so that when `record` runs under `replay` they are not taken for the program's calls.
inline constexpr int kRecordersMapping = MAP_DENYWRITE;

inline constexpr uint32_t kV4l2Major = 81;

// The preload's path relative to the session folder. The dynamic loader expands $LIB, which selects
// the 32- or 64-bit library. musl's does not, so the folder with that very name has the one for
// musl.
inline constexpr char kPreloadInSession[] = "$LIB/libv4l2-tape.so";

// One of the links that it can lead to, which has the library for the caller's own word size.
inline constexpr const char* kOwnPreloadInSession =
    sizeof(void*) == 8 ? "lib64/libv4l2-tape.so" : "lib32/libv4l2-tape.so";

// The link to the loader of static programs (loader/), relative to the session folder.
inline constexpr char kLoaderInSession[] = "loader";

// An installed loader, and a preload for musl, have these in place of the ".so" of the usual
// preload.
inline constexpr char kLoaderSuffix[] = ".loader";
inline constexpr char kMuslSuffix[] = "-musl.so";

// The session variable with this suffix names the program that the loader is to run.
inline constexpr char kProgramSuffix[] = "_PROGRAM";

// The shared memory of a session, relative to its folder: a file, a link to one, or a link whose
// target is the id of a System V segment.
inline constexpr char kChannelInSession[] = "channel";

// With a virtual clock: its shared memory, in the same form, and its preload.
inline constexpr char kClockInSession[] = "clock";
inline constexpr char kClockPreloadInSession[] = "$LIB/libv4l2-tape-clock.so";

// The user's choice of which programs have their system calls trapped: "always" or "never".
inline constexpr char kTrapVariable[] = "V4L2_TAPE_TRAP";

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_INTERCEPT_WIRE_H_
