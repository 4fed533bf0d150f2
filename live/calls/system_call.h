// The system calls that driving a node needs, as plain data, so that another thread or another
// machine can make them.

#ifndef V4L2_TAPE_LIVE_CALLS_SYSTEM_CALL_H_
#define V4L2_TAPE_LIVE_CALLS_SYSTEM_CALL_H_

#include <array>
#include <cstdint>

namespace v4l2tape {

struct SystemCall {
  enum Kind : uint32_t {
    kOpen,        // path, flags
    kClose,       // fd
    kIoctl,       // fd, request, argument
    kMap,         // fd, offset, size, protection, flags
    kUnmap,       // address, size
    kRead,        // fd, address, size
    kWrite,       // fd, address, size
    kPoll,        // entries, count, timeout in nanoseconds
    kSeekToEnd,   // fd
    kListFolder,  // fd, address, size. As getdents64.
    kDescribe,    // address. As uname.
    kCopy,        // to, from, size, the dma-buf that one of them maps or -1, DMA_BUF_SYNC_* flags
    kJoin,        // Waits for the held call. See caller.h.
  };

  enum Timing : uint32_t {
    kAlone,
    kHeld,    // The call is kept for a second thread.
    kRacing,  // The second thread starts the held call, `head_start_ns` before this one.
  };

  Kind kind = kJoin;
  std::array<uint64_t, 5> arguments = {};
  Timing timing = kAlone;
  int64_t head_start_ns = 0;
};

// Makes the call on this thread, whatever its timing. Returns its result, or a negated errno.
int64_t MakeNow(const SystemCall& call);

inline int ErrorOf(int64_t result) {
  constexpr int kLargestErrno = 4095;
  return result < 0 && result >= -kLargestErrno ? static_cast<int>(-result) : 0;
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_CALLS_SYSTEM_CALL_H_
