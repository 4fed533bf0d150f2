// Who has each buffer of one V4L2 queue: the program or the driver.
//
//              Prepare              Queue
//   kDequeued ---------> kPrepared -------> kQueued
//     |   ^                                  ^   |
//     |   +------------- Dequeue, Stop ------|---+
//     +----------------- Queue --------------+
//
// Code that watches calls gives it each one that succeeded:
//
//   ledger.Follow(event);
//   if (ledger.IsQueued(index)) ...
//
// Code that acts as the driver checks the call itself, and then makes the transition by name.
//
// The ledger refuses nothing, because a trace may come from a faulty driver or program. A
// transition on a buffer that it does not have does nothing. It holds at most kMaxBuffers, and no
// memory, sizes or verdicts: each user keeps those beside it, by index.

#ifndef V4L2_TAPE_PROFILE_BUFFER_LEDGER_H_
#define V4L2_TAPE_PROFILE_BUFFER_LEDGER_H_

#include <map>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

class BufferLedger {
 public:
  enum class State { kDequeued, kPrepared, kQueued };

  struct Buffer {
    State state = State::kDequeued;
    bool in_request = false;  // It was last queued as part of a media request.
    bool ever_dequeued = false;
    // When a dequeue returned it although it was not queued, or -1. See Follow.
    int64_t dequeued_early_ns = -1;
  };

  struct Range {
    uint32_t first = 0;
    uint32_t count = 0;
  };

  // Makes the transition of a successful ioctl on this queue. `answer` is what the driver wrote.
  //
  // Events come in the order in which they returned, so one thread's dequeue can come before the
  // call with which another thread queued that buffer. Their times tell: a queueing that began
  // before such a dequeue ended leaves the buffer with the program.
  void Follow(const pb::Event& call, const api::Argument& answer);
  void Follow(const pb::Event& event) { Follow(event, event.ioctl().after()); }

  // Like Follow, where calls on the queue may have been missed, as with an inherited descriptor. A
  // buffer that the call prepares or queues is taken to exist.
  void FollowPartial(const pb::Event& call, const api::Argument& answer);

  // Stops the queue, and replaces its buffers with `count` new ones.
  void Allocate(api::Memory memory, uint32_t count);
  void Add(api::Memory memory, Range range);
  void Remove(Range range);
  void Prepare(uint32_t index);
  void Queue(uint32_t index, bool in_request = false);
  void Dequeue(uint32_t index);
  void Start() { streaming_ = true; }
  void Stop();

  // Null if there is no such buffer.
  const Buffer* Find(uint32_t index) const;
  bool Has(uint32_t index) const { return Find(index) != nullptr; }
  bool IsPrepared(uint32_t index) const { return IsIn(index, State::kPrepared); }
  bool IsQueued(uint32_t index) const { return IsIn(index, State::kQueued); }
  bool IsDequeued(uint32_t index) const { return IsIn(index, State::kDequeued); }

  // The first `count` unused indices in a row below `limit`, or else the longest such row.
  Range FreeRange(uint32_t count, uint32_t limit) const;

  // Erases from a map by index the entries of buffers that no longer exist.
  template <typename Map>
  void EraseRemovedFrom(Map& map) const {
    std::erase_if(map, [&](const auto& entry) { return !Has(entry.first); });
  }

  uint32_t size() const { return buffers_.size(); }
  bool empty() const { return buffers_.empty(); }
  api::Memory memory() const { return memory_; }
  bool streaming() const { return streaming_; }

  // The indices of the queued buffers, the oldest first.
  const std::vector<uint32_t>& queued() const { return queued_; }

  // Whether a buffer has been queued since the buffers were made, or since the last stop. Until
  // then, polling a capture queue gives POLLERR.
  bool ever_queued() const { return ever_queued_; }

 private:
  bool IsIn(uint32_t index, State state) const {
    const Buffer* buffer = Find(index);
    return buffer != nullptr && buffer->state == state;
  }

  std::map<uint32_t, Buffer> buffers_;
  std::vector<uint32_t> queued_;
  api::Memory memory_ = {};
  bool streaming_ = false;
  bool ever_queued_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_BUFFER_LEDGER_H_
