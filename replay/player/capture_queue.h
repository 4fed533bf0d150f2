// Lets a replayed program queue capture buffers in another order than the recorded one. It follows
// the queue, picks the buffer that a driver would return, and rewrites recorded answers to match.

#ifndef V4L2_TAPE_REPLAY_PLAYER_CAPTURE_QUEUE_H_
#define V4L2_TAPE_REPLAY_PLAYER_CAPTURE_QUEUE_H_

#include <map>
#include <optional>

#include "profile/buffer_ledger.h"
#include "schema/match/queue_id.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class CaptureQueue {
 public:
  // Takes note of a successful call on this queue.
  void Follow(const pb::Event& event);

  // For a dequeue and a queueing that are not recorded calls of their own.
  void Take(uint32_t index) { ledger_.Dequeue(index); }
  void Give(uint32_t index) { ledger_.Queue(index); }

  const BufferLedger& ledger() const { return ledger_; }
  bool CanQueue(uint32_t index) const { return ledger_.Has(index) && !ledger_.IsQueued(index); }

  // How many buffers were queued before this one; 0 if it is not queued.
  size_t PositionOf(uint32_t index) const;

  // Whether the call sets up a buffer that was added while the queue streamed.
  bool IsGrowth(const pb::Event& event) const;

  // The latest VIDIOC_QBUF, if there has been one since the buffers were made.
  const std::optional<pb::Event>& last_queueing() const { return last_queueing_; }

  // The buffer that a driver would return now, where the recorded one had `position` buffers
  // queued before it. The queue must not be empty.
  uint32_t Choose(uint32_t recorded_index, size_t position) const;

  // Rewrites the index and the mmap offsets in a call, so that it is about buffer `index`.
  void Readdress(uint32_t index, pb::Event* event) const;

 private:
  BufferLedger ledger_;
  std::map<uint32_t, api::Buffer> known_;  // The answers to VIDIOC_QUERYBUF.
  std::optional<pb::Event> last_queueing_;
  std::optional<uint32_t> first_grown_;  // The first index that was added while streaming.
};

// The queue that a call is about, if it is a capture queue or the call is a read. `handle` takes
// the place of the event's own.
std::optional<QueueId> CaptureQueueIdOf(uint32_t handle, const pb::Event& event);

// The capture queues of many handles.
class CaptureQueues {
 public:
  // The queue that a call is about, or null if it is about none.
  CaptureQueue* Of(uint32_t handle, const pb::Event& event);

  bool IsGrowth(const pb::Event& event) const;

 private:
  std::map<QueueId, CaptureQueue> queues_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_CAPTURE_QUEUE_H_
