// All that v4l2-tape shares with the recording preload: the ring, its messages, and the rules that
// tell the preload what to copy. The rules come from the API description (capture_rules.h), so the
// preload knows no struct.

#ifndef V4L2_TAPE_TRACER_RECORD_CHANNEL_H_
#define V4L2_TAPE_TRACER_RECORD_CHANNEL_H_

#include "intercept/wire.h"
#include "tracer/ring.h"

namespace v4l2tape::wire {

// Names the folder that holds `channel`, a link to the shared memory, or to its System V id.
inline constexpr char kRecordVariable[] = "V4L2_TAPE_RECORD";

enum class Report : uint32_t {
  kProcess,  // The executable, the parent's executable and the arguments, each ended by a zero.
  kEnter,    // A Call, and what follows it. For an ioctl, that is its argument.
  kBefore,   // Bytes from `address`, which the argument points to.
  kAfter,
  kFrame,   // Plane `address` has `result` bytes. They follow unless `error` is set.
  kPixels,  // The next of those bytes.
  kLeave,   // A wait is followed by its entries, and an ioctl by its argument.
  kAdopt,   // A Call for an open that happened in another process, or before an exec.
  kPath,    // A path under /sys that the program opened.
  kExec,    // The name of a program that is about to run.
};

// The head of each message. Its payload follows.
struct Message {
  Report report = Report::kEnter;
  uint32_t size = 0;
  uint32_t pid = 0;
  uint32_t tid = 0;
  uint32_t serial = 0;  // Identifies the call.
  int32_t error = 0;
  int64_t time = 0;
  int64_t result = 0;
  uint64_t address = 0;     // In kLeave: the new handle, or the size of the exported buffer.
  uint64_t offset = 0;      // Of this piece, when the bytes take several messages.
  uint32_t lost_calls = 0;  // The channel's count when this was sent.
  uint32_t unused = 0;
};
static_assert(sizeof(Message) == 64);

inline constexpr size_t kMaxPayload = Ring::kMaxMessageSize - sizeof(Message);

// An unsigned integer in a struct.
struct Place {
  uint16_t offset = 0;
  uint16_t size = 0;  // 0: there is none.
};

struct PointerRule {
  uint32_t request = 0;
  uint32_t nested = 0;  // Applies to each element that the rule before it finds.
  Place pointer;
  Place count;  // With none, the count is `limit`.
  Place rows;
  Place selector;  // The pointer exists if bit `selector` of `selected` is set.
  uint32_t selected = 0;
  uint32_t unit = 0;
  uint32_t limit = 0;
};

struct PlanePlaces {
  Place bytesused, length, offset, userptr, fd;
};

// An ioctl that does more than exchange its argument.
struct EffectRule {
  enum Effect : uint32_t { kQuery, kQueue, kDequeue, kExport, kNewRequest };
  uint32_t request = 0;
  Effect effect = kQuery;
  Place index, type, memory, flags, planes;
  PlanePlaces buffer;  // For kExport and kNewRequest, only `fd`.
  PlanePlaces plane;
  uint32_t plane_size = 0;
};

struct CaptureRules {
  uint32_t pointer_count = 0;
  uint32_t effect_count = 0;
  PointerRule pointers[96];
  EffectRule effects[16];
  uint32_t ruled_numbers[8] = {};  // A bit for the low byte of each request that has a rule.
  uint32_t output_types = 0;       // A bit for each buffer type.
  uint32_t multiplanar_types = 0;
  uint32_t memory_userptr = 0;
  uint32_t memory_dmabuf = 0;
  uint32_t flag_in_request = 0;
};

constexpr size_t RulesIndex(size_t pointer_size, size_t int64_alignment) {
  return pointer_size == 8 ? 0 : int64_alignment == 8 ? 1 : 2;
}

struct RecordChannel {
  // The device number of each recent handle, for when the message about its open is lost.
  uint32_t NewHandle(uint32_t device) {
    const uint32_t handle = ++last_handle;
    devices[handle % kRecentHandles] = uint64_t{handle} << 32 | device;
    return handle;
  }
  uint32_t DeviceOf(uint32_t handle) const {
    const uint64_t entry = devices[handle % kRecentHandles];
    return entry >> 32 == handle ? static_cast<uint32_t>(entry) : 0;
  }

  static constexpr size_t kRecentHandles = 4096;

  Ring ring;
  alignas(64) std::atomic<uint64_t> devices[kRecentHandles];
  alignas(64) std::atomic<uint32_t> pulse;  // Moves while the reader makes room, or asks for time.
  alignas(64) std::atomic<uint32_t> last_serial;
  std::atomic<uint32_t> stalled_pulse;  // Nobody waits while the pulse stands here.
  std::atomic<uint32_t> lost_calls;
  std::atomic<uint32_t> last_handle;
  std::atomic<uint32_t> reader_asleep;  // A futex.
  std::atomic<uint32_t> closed;
  int32_t reader_pid;
  uint32_t wants_pixels;
  CaptureRules rules[3];
};

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_TRACER_RECORD_CHANNEL_H_
