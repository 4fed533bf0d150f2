// The buffers of a mock queue: their memory, and how the ioctls describe them. The queue (queue.h)
// decides who may do what with them, and when.

#ifndef V4L2_TAPE_REPLAY_MOCK_BUFFER_POOL_H_
#define V4L2_TAPE_REPLAY_MOCK_BUFFER_POOL_H_

#include <map>
#include <memory>
#include <vector>

#include "profile/buffer_ledger.h"
#include "replay/mock/sensor.h"

namespace v4l2tape::mock {

class BufferPool {
 public:
  struct Plane {
    uint32_t least = 0;
    uint32_t length = 0;
    uint32_t bytesused = 0;
    uint64_t userptr = 0;
    int32_t fd = 0;
  };

  struct Buffer {
    std::vector<Plane> planes;
    bool mapped = false;
    bool filled = false;  // It is queued, and has its frame.
    uint32_t cache_hints = 0;
    CapturedFrame captured{.field = api::V4L2_FIELD_ANY};
    std::shared_ptr<MediaRequest> request;
    int32_t request_fd = -1;
  };

  BufferPool(const NodeContext& context, api::BufType type) : context_(context), type_(type) {}

  api::BufType type() const { return type_; }
  BufferLedger& ledger() { return ledger_; }
  const BufferLedger& ledger() const { return ledger_; }
  std::map<uint32_t, Buffer>& buffers() { return buffers_; }

  // Null if there is no such buffer.
  Buffer* Find(uint32_t index);

  void Allocate(api::Memory memory, BufferLedger::Range range,
                const std::vector<Image::Plane>& sizes);
  void Remove(BufferLedger::Range range);

  // Frees all buffers. The next ones will be of this type.
  void Reset(api::BufType type);

  void Describe(uint32_t index, api::Buffer* answer) const;

  // These return 0 or an errno.
  int CheckPlanes(const api::Buffer& asked, const Buffer& buffer) const;
  int AttachMemory(const Call& call, const api::Buffer& asked, Buffer& buffer) const;
  int Export(const IoctlCall& ask);
  int Map(const pb::Map& map);

 private:
  uint32_t FlagsOf(uint32_t index) const;

  const NodeContext& context_;
  api::BufType type_;
  BufferLedger ledger_;
  std::map<uint32_t, Buffer> buffers_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_BUFFER_POOL_H_
