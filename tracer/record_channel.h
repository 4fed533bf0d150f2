// The layout of the memory that the recorder shares with the recording preload: the ring, its
// messages, and the rules that tell the preload what to copy. The rules are generated from the API
// description (capture_rules.h), so the preload needs no V4L2 struct definitions.

#ifndef V4L2_TAPE_TRACER_RECORD_CHANNEL_H_
#define V4L2_TAPE_TRACER_RECORD_CHANNEL_H_

#include "intercept/wire.h"
#include "tracer/ring.h"

namespace v4l2tape::wire {

// The environment variable that names the session folder. `channel` in that folder is a symbolic
// link whose target is the path of the shared memory, or its System V id.
inline constexpr char kRecordVariable[] = "V4L2_TAPE_RECORD";

// The type of a message. Each comment describes the payload.
enum class Report : uint32_t {
  kProcess,  // The executable, the parent's executable and the arguments, each NUL-terminated.
  kEnter,    // A call starts: a Call, then its path, wait entries or ioctl argument.
  kBefore,   // Data that the argument points to, at `address`, before the call. kAfter: after it.
  kAfter,
  // No payload. Plane number `address` has `result` bytes, which follow in kPixels messages unless
  // `error` says why they could not be read, or the recorder wants no pixels.
  kFrame,
  kPixels,  // The next piece of that plane.
  kLeave,   // A call returns: the entries of a wait, or the argument of an ioctl.
  kAdopt,   // A Call for an open that happened in another process, or before an exec.
  kPath,    // A path under /sys that the program opened.
  kExec,    // The name of a program that is about to run. `result` is an Obstacle.
};

// Why a program that is about to run will not be recorded.
enum class Obstacle : uint32_t {
  kNone,
  kPreloadUnreachable,
  kChannelUnreachable,
  kPrivileged,  // Its real and effective ids will differ, so the dynamic loader ignores LD_PRELOAD.
};

// This is added to the process and thread ids of the Nth other PID namespace N times, to keep them
// apart. Linux's own ids are all below it.
inline constexpr uint32_t kIdsInNamespace = 10'000'000;

// The header of each message. `size` bytes of payload follow it.
struct Message {
  Report report = Report::kEnter;
  uint32_t size = 0;
  uint32_t pid = 0;
  uint32_t tid = 0;
  uint32_t serial = 0;  // Identifies the call.
  int32_t error = 0;
  int64_t time = 0;
  int64_t result = 0;
  // In kBefore and kAfter, where the data is. In kFrame, the plane number. In kLeave, the address
  // from mmap, the handle of a new request, or the size of an exported buffer.
  uint64_t address = 0;
  uint64_t offset = 0;      // The offset of this piece, when the data takes several messages.
  uint32_t lost_calls = 0;  // RecordChannel::lost_calls when this message was sent.
  // How many zero bytes follow the payload without being sent. Most V4L2 structs end in many.
  uint32_t zeros = 0;
};
static_assert(sizeof(Message) == 64);

inline constexpr size_t kMaxPayload = Ring::kMaxMessageSize - sizeof(Message);

// The position of an unsigned integer field in a struct.
struct Place {
  uint16_t offset = 0;
  uint16_t size = 0;  // 0 if the struct has no such field.
};

// Describes one pointer in an ioctl's argument, and how to compute the size of its data.
struct PointerRule {
  uint32_t request = 0;
  // If 1, the rule applies to each array element that the preceding non-nested rule points to.
  uint32_t nested = 0;
  Place pointer;
  Place count;  // If absent, the count is `limit`.
  Place rows;
  // If present, the pointer is valid only when bit N of `selected` is set, where N is this field's
  // value.
  Place selector;
  uint32_t selected = 0;
  uint32_t unit = 0;
  uint32_t limit = 0;
};

struct PlanePlaces {
  Place bytesused, length, offset, userptr, fd;
};

// Describes an ioctl that needs more than a copy of its argument, because it transfers a frame,
// reports mmap offsets or creates a descriptor.
struct EffectRule {
  enum Effect : uint32_t { kQuery, kQueue, kDequeue, kExport, kNewRequest, kFreeBuffers };
  uint32_t request = 0;
  Effect effect = kQuery;
  Place index, type, memory, flags, planes;
  Place plane_number;  // Only for kExport.
  PlanePlaces buffer;  // For kExport and kNewRequest, only `fd` is used.
  PlanePlaces plane;
  uint32_t plane_size = 0;
};

struct CaptureRules {
  uint32_t pointer_count = 0;
  uint32_t effect_count = 0;
  PointerRule pointers[96];
  EffectRule effects[16];
  // By the low byte of a request: the part of each table in which its rules lie.
  struct Range {
    uint8_t begin = 0;
    uint8_t end = 0;
  };
  Range pointers_by_number[256];
  Range effects_by_number[256];
  uint32_t output_types = 0;  // A bit for each buffer type.
  uint32_t multiplanar_types = 0;
  uint32_t memory_userptr = 0;
  uint32_t memory_dmabuf = 0;
  uint32_t flag_in_request = 0;
};

constexpr size_t RulesIndex(size_t pointer_size, size_t int64_alignment) {
  return pointer_size == 8 ? 0 : int64_alignment == 8 ? 1 : 2;
}

// The kernel gives no id for an open file. So the preload marks each with F_SETSIG, a number from 1
// to 64 that follows the file to other processes, and that no V4L2 driver uses.
inline uint32_t MarkOf(uint32_t handle) { return handle % 64 + 1; }

// The start of the channel. A process that has no room to map all of it reports that here.
struct Unattached {
  std::atomic<uint32_t> count;
  struct {
    uint32_t pid;
    char name[16];
  } first[8];
};

struct RecordChannel {
  // Allocates a handle. The device number of each recent handle is kept for DeviceOf, in case the
  // message about its open is lost.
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

  Unattached unattached;
  // The inode number of each PID namespace seen. The first is the recorder's.
  std::atomic<uint32_t> pid_namespaces[256];
  alignas(64) std::atomic<uint64_t> devices[kRecentHandles];
  // The heartbeat. The reader advances it whenever it frees a message, and while it wants writers
  // to keep waiting.
  alignas(64) std::atomic<uint32_t> pulse;
  alignas(64) std::atomic<uint32_t> last_serial;
  // The heartbeat at the last timeout. Writers skip waiting until it changes.
  std::atomic<uint32_t> stalled_pulse;
  std::atomic<uint32_t> lost_calls;
  std::atomic<uint32_t> last_handle;
  std::atomic<uint32_t> reader_asleep;  // A futex word: 1 while the reader sleeps.
  std::atomic<uint32_t> has_new_path;   // 1 if a kPath message may be waiting.
  std::atomic<uint32_t> closed;
  int32_t reader_pid;
  uint32_t wants_pixels;
  CaptureRules rules[3];
  Ring ring;
};

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_TRACER_RECORD_CHANNEL_H_
