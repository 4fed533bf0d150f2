// Translates the buffer indices, mmap offsets, user pointers and descriptors in recorded calls to
// those of the real driver, and copies frames into and out of its buffers.

#ifndef V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_
#define V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_

#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "live/kernel.h"
#include "profile/buffer_ledger.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Maps zeroed memory that is allocated only when it is touched. Fails if `size` is 0 or
// larger than a plane can be.
KernelMapping AnonymousMemory(Kernel& kernel, uint64_t size);

class LiveBuffers {
 public:
  explicit LiveBuffers(Kernel& kernel) : kernel_(&kernel) {}

  // Rewrites the indices, addresses and descriptors in the inputs of `call`, which repeats
  // `recorded`. An address or descriptor that the recorded driver refused stays invalid. Returns
  // false if the call needs a dma-buf or a media request that no driven node has made.
  bool Translate(const pb::Event& recorded, pb::Event* call);

  // Copies `bytes` into one plane of the output buffer that `call` is about to queue.
  void Fill(int fd, const pb::Event& call, uint32_t plane, const std::string& bytes);

  // Returns the first `bytesused` bytes of each plane of a dequeued buffer. A plane whose memory
  // cannot be accessed gives "".
  std::vector<std::string> Contents(int fd, uint32_t handle, const api::Buffer& buffer);

  // Updates the translation tables after a call has succeeded on the real node.
  void Follow(const pb::Event& recorded, const pb::Event& live);

  void Close(uint32_t handle);

 private:
  struct Place {
    uint64_t offset = 0;
    uint32_t recorded_length = 0;
    uint32_t length = 0;
  };
  using QueueKey = std::pair<uint32_t, api::BufType>;  // A handle and a buffer type.

  // The state of one queue of the real driver.
  struct Queue {
    uint32_t LiveIndex(uint32_t recorded) const;
    void Equate(uint32_t recorded, uint32_t live);
    uint64_t UserMemory(Kernel& kernel, uint32_t index, uint32_t plane, uint64_t size);

    BufferLedger ledger;
    // Maps recorded buffer indices to live ones, where they differ.
    std::map<uint32_t, uint32_t> indices;
    // The memory for USERPTR buffers, keyed by live index and plane. The last mapping is the
    // newest.
    std::map<uint32_t, std::map<uint32_t, std::vector<KernelMapping>>> user_memory;
  };

  int LiveFd(uint32_t pid, int recorded, bool request) const;
  void FollowQueue(const pb::Event& recorded, const pb::Event& live, Queue& queue);
  bool TranslateBuffer(const pb::Event& recorded, api::Buffer& buffer);

  template <typename Use>
  void WithPlaneMemory(int fd, uint32_t handle, const api::Buffer& buffer, uint32_t plane,
                       int protection, const Use& use);

  Kernel* kernel_;
  std::map<QueueKey, Queue> queues_;
  // The live offset and length of each MMAP plane, keyed by node, recorded offset and handle.
  std::map<std::tuple<std::string, uint64_t, uint32_t>, Place> places_;
  // The dma-bufs from VIDIOC_EXPBUF, keyed by recorded descriptor and process id.
  std::map<std::pair<int, uint32_t>, KernelFd> exported_;
  // The handle and live descriptor of each media request, keyed like `exported_`.
  std::map<std::pair<int, uint32_t>, std::pair<uint32_t, int>> requests_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_
