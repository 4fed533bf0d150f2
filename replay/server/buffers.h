// Does for a replayed program what videobuf2 does: keeps its buffers, and moves frames in and out.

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

// For each plane of a buffer that a program offers, how many bytes are really there.
std::vector<uint64_t> MemorySizes(const api::Buffer& buffer, Caller& caller);

class Buffers {
 public:
  explicit Buffers(Device& device) : device_(device) {}

  // Carries out a successful ioctl, and puts the program's own addresses, descriptors and
  // timestamps in the answer.
  absl::Status Apply(const pb::Event& call, Caller& caller, pb::Event* answer);

  // What to map for a successful mmap. The descriptor stays ours.
  absl::StatusOr<int> Map(const pb::Event& call);

  void Close(uint32_t handle);

 private:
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
    std::map<uint64_t, std::shared_ptr<SharedMemory>> by_offset;
  };
  using Time = std::pair<int64_t, int64_t>;

  // The handle's own queue, or else the newest one of that type on its node. Null if there is none.
  Queue* FindQueue(const pb::Event& call, api::BufType type);

  // Like FindQueue, but makes the handle a queue if there is none, or if it allocates buffers.
  Queue& QueueFor(const pb::Event& call, api::BufType type, bool allocating = false);
  absl::Status ApplyToBuffer(const pb::Event& call, Caller& caller, pb::Event* answer);
  absl::Status Export(const pb::Event& call, Caller& caller, pb::Ioctl* answer);
  absl::Status MoveFrames(Buffer& buffer, bool output, Caller& caller, const pb::Event& answer);
  void CopyTimestamp(const pb::Event& call, api::Buffer* answer);

  Device& device_;
  std::list<Queue> queues_;                              // The newest is first.
  std::map<uint32_t, std::map<Time, Time>> timestamps_;  // For each handle, recorded to live.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_BUFFERS_H_
