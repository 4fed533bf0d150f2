// For `replay --tolerant`: the recorded calls whose number and timing may differ in the replay.
// They are kept here, out of the lists of steps. tolerance.h serves them.
//
//   - the streaming of a capture queue, and reads of frames;
//   - dequeued events;
//   - reads of controls, and any query while the node streams;
//   - the waits for all of these.
//
// An open file that has an output queue or uses media requests has no elastic calls: there, each
// result depends on what the program has supplied.

#ifndef V4L2_TAPE_REPLAY_PLAYER_ELASTIC_CALLS_H_
#define V4L2_TAPE_REPLAY_PLAYER_ELASTIC_CALLS_H_

#include <deque>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "replay/player/pending_calls.h"

namespace v4l2tape {

// A step in a fraction of the memory. A stream may have millions.
struct PackedStep {
  Step Unpack() const;

  uint64_t number = 0;
  ThreadId thread;
  std::string event;
};

// One recorded stream: from VIDIOC_STREAMON to VIDIOC_STREAMOFF, or a run of reads.
struct ElasticStream {
  struct Item {
    enum Kind { kFrame, kDamagedFrame, kFailure, kFailedWait };

    Kind kind;
    Nanos time;  // From the start of the stream.
    PackedStep step;
  };

  std::string device;
  uint64_t first_number = 0;  // Of its VIDIOC_STREAMON or its first read.
  Nanos start = 0;
  bool by_read = false;
  bool ended = false;
  // What dequeues or reads returned, and the waits that timed out or gave an error, in order.
  std::vector<Item> items;
  uint64_t frames = 0;
  std::optional<pb::Event> queueing;                             // A successful VIDIOC_QBUF.
  std::deque<std::pair<uint64_t, PackedStep>> failed_queueings;  // Each after that many frames.

  // How far the live program has come.
  uint64_t frames_taken = 0;
  bool stopped = false;
};

// An event or the answer to a query, with the place in the run from which it holds.
struct PlacedAnswer {
  PackedStep step;
  std::shared_ptr<const ElasticStream> stream;  // The node's stream at the time, if any.
  uint64_t frames = 0;                          // Of that stream.
  uint64_t changes = 0;                         // How many calls had changed the node.

  bool HasPlaceOf(const PlacedAnswer& other) const {
    return stream == other.stream && frames == other.frames && changes == other.changes;
  }
};

struct PolledQuery {
  pb::Event question;
  std::deque<PlacedAnswer> answers;
};

class ElasticCalls {
 public:
  // Takes each recorded step in order. Returns true if it keeps the step. It may make one optional.
  bool Keep(Step& step);

  // An error if the calls have outgrown the memory that is set aside for them.
  absl::Status status() const;

  // Whether more of the trace must be read, because a stream has not ended yet.
  bool WantsMore() const { return running_streams_ > 0 && status().ok(); }

  bool IsElastic(uint32_t handle) const { return !strict_handles_.contains(handle); }

  std::map<QueueId, std::deque<std::shared_ptr<ElasticStream>>> streams;
  std::map<uint32_t, std::deque<PlacedAnswer>> events;  // By recorded handle.
  std::map<std::pair<uint32_t, api::Ioctl>, std::vector<PolledQuery>> queries;
  // By handle, the first wait that gave POLLHUP: its number, and the events that it gave.
  std::map<uint32_t, std::pair<uint64_t, uint32_t>> hangups;
  uint64_t polls = 0;  // How many queries and dequeues of events have been kept.

 private:
  PackedStep Pack(const Step& step);
  PlacedAnswer Place(const Step& step);
  ElasticStream* Running(QueueId key);
  void Follow(const Step& step);
  bool KeepWait(const Step& step);
  void KeepQuery(const Step& step);
  void KeepDelivery(const Step& step, ElasticStream& stream);

  std::set<uint32_t> strict_handles_;
  std::map<std::string, std::shared_ptr<ElasticStream>> latest_streams_;  // By node.
  std::map<std::string, uint64_t> changes_;                               // By node.
  int running_streams_ = 0;
  uint64_t bytes_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_ELASTIC_CALLS_H_
