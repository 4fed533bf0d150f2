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

// An open is followed by its path, and a wait by its entries.
struct Call {
  Function function = Function::kOpen;
  uint8_t pointer_size = sizeof(void*);
  uint8_t int64_alignment = offsetof(Int64Probe, second);
  bool other_fds = false;  // Waits.
  uint32_t handle = 0;
  int32_t fd = -1;
  uint32_t flags = 0;    // Of open or mmap. In other calls to replay, those of the open file.
  uint32_t request = 0;  // Of ioctl. For mmap, the protection.
  uint32_t unused = 0;
  uint64_t address = 0;
  uint64_t size = 0;
  int64_t offset = 0;    // For open, the device number.
  int64_t timeout = -1;  // Nanoseconds.
};
static_assert(sizeof(Call) == 56);

struct WaitEntry {
  uint32_t handle;
  uint32_t events;
  uint32_t ready;
  int32_t position;  // Where the descriptor stands in the program's own list.
};

// An mmap flag that the kernel ignores. The recording preload marks its own mappings with it, so
// that a replay below it does not take them for the program's.
inline constexpr int kRecordersMapping = MAP_DENYWRITE;

inline constexpr uint32_t kV4l2Major = 81;

// Within the session folder. The dynamic loader expands $LIB, and so picks the right word size.
inline constexpr char kPreloadInSession[] = "$LIB/libv4l2-tape.so";

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_INTERCEPT_WIRE_H_
