// Stands real buffers, mappings and descriptors in for the recorded ones, and moves frames.

#ifndef V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_
#define V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_

#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "base/file.h"
#include "profile/buffer_ledger.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Zeros that take no memory until they are touched. Null if `size` is 0 or absurd.
Mapping AnonymousMemory(uint64_t size);

class LiveBuffers {
 public:
  // Rewrites the indices, addresses and descriptors in the inputs of a recorded call. Returns false
  // if it needs a dma-buf that no driven node has exported.
  bool Translate(pb::Event* call);

  // Puts the bytes of one plane into the output buffer that `call` is about to queue.
  void Fill(int fd, const pb::Event& call, uint32_t plane, const std::string& bytes);

  // The used bytes of each plane of a buffer that the driver has returned. "" if out of reach.
  std::vector<std::string> Contents(int fd, uint32_t handle, const api::Buffer& buffer);

  // Takes note of a call that succeeded on the real node.
  void Follow(const pb::Event& recorded, const pb::Event& live);

  void Close(uint32_t handle);

 private:
  struct Place {
    uint64_t offset = 0;
    uint32_t recorded_length = 0;
    uint32_t length = 0;
  };
  using QueueKey = std::pair<uint32_t, api::BufType>;  // The first is a handle.

  // A queue of the real driver.
  struct Queue {
    uint32_t LiveIndex(uint32_t recorded) const;
    void Equate(uint32_t recorded, uint32_t live);
    char* UserMemory(uint32_t index, uint32_t plane, uint64_t size);

    BufferLedger ledger;
    std::map<uint32_t, uint32_t> indices;  // Recorded to live, where the two differ.
    // By live index and plane. The last mapping is the newest.
    std::map<uint32_t, std::map<uint32_t, std::vector<Mapping>>> user_memory;
  };

  int LiveFd(uint32_t pid, int recorded, bool request) const;
  void FollowQueue(const pb::Event& recorded, const pb::Event& live, Queue& queue);
  bool TranslateBuffer(const pb::Event& call, api::Buffer& buffer);

  template <typename Use>
  void Reach(int fd, uint32_t handle, const api::Buffer& buffer, uint32_t plane, int protection,
             const Use& use);

  std::map<QueueKey, Queue> queues_;
  // By node, recorded offset and handle.
  std::map<std::tuple<std::string, uint64_t, uint32_t>, Place> places_;
  // By recorded descriptor and process.
  std::map<std::pair<int, uint32_t>, UniqueFd> exported_;
  std::map<std::pair<int, uint32_t>, std::pair<uint32_t, int>> requests_;  // Handle, descriptor.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_LIVE_BUFFERS_H_
