// Manages the buffer memory of a replayed program, as videobuf2 does in the kernel: tracks the
// planes of each buffer, backs mmap and VIDIOC_EXPBUF, and copies frames in and out.

#ifndef V4L2_TAPE_REPLAY_SERVER_BUFFERS_H_
#define V4L2_TAPE_REPLAY_SERVER_BUFFERS_H_

#include <list>
#include <map>
#include <memory>
#include <string>

#include "profile/buffer_ledger.h"
#include "replay/device.h"
#include "replay/server/caller.h"
#include "replay/server/plane_memory.h"

namespace v4l2tape {

// Returns how many bytes really exist in each plane of a USERPTR or DMABUF buffer that the program
// queues or prepares. The size is 0 for a bad address or descriptor.
std::vector<uint64_t> MemorySizes(const api::Buffer& buffer, Caller& caller);

class Buffers {
 public:
  explicit Buffers(Device& device) : device_(device) {}

  // Applies the effects of a successful ioctl on buffers, including the copying of frames. Replaces
  // the recorded addresses, descriptors and copied timestamps in `answer` with the live program's.
  absl::Status Apply(const pb::Event& call, Caller& caller, pb::Event* answer);

  // Returns the memory to map for a successful mmap.
  absl::StatusOr<SharedMemory::Name> Map(const pb::Event& call);

  void Close(uint32_t handle);

 private:
  using MemoryByOffset = std::map<uint64_t, std::shared_ptr<SharedMemory>>;
  struct Buffer {
    std::map<uint32_t, PlaneMemory> planes;
    int request_fd = 0;
  };
  struct Queue {
    std::string device;
    uint32_t owner = 0;
    api::BufType type = {};
    BufferLedger ledger;
    std::map<uint32_t, Buffer> buffers;
    // The offsets that VIDIOC_QUERYBUF gave, and those that other ioctls gave. The first kind wins:
    // before Linux 5.18, the second kind is the same for both queues of a memory-to-memory node.
    MemoryByOffset queried;
    MemoryByOffset mentioned;
    MemoryByOffset guessed;  // Mapped before any ioctl gave the offset.
  };
  using Time = std::pair<int64_t, int64_t>;

  // Returns the queue of this type that the call's handle owns, or else the newest one of that type
  // on the same node. Returns null if there is none.
  Queue* FindQueue(const pb::Event& call, api::BufType type);

  // Like FindQueue, but creates a queue owned by the call's handle if none is found, or if
  // `allocating` is set and the queue found belongs to another handle.
  Queue& QueueFor(const pb::Event& call, api::BufType type, bool allocating = false);
  absl::Status ApplyToBuffer(const pb::Event& call, Caller& caller, pb::Event* answer);
  absl::Status Export(const pb::Event& call, Caller& caller, pb::Ioctl* answer);
  absl::Status MoveFrames(Buffer& buffer, bool output, Caller& caller, const pb::Event& answer);
  void CopyTimestamp(const pb::Event& call, api::Buffer* answer);

  Device& device_;
  std::list<Queue> queues_;  // The newest is first.
  // For each handle, maps the recorded timestamps of output buffers to the live ones.
  std::map<uint32_t, std::map<Time, Time>> timestamps_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_BUFFERS_H_
