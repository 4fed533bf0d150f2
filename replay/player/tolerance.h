// The part of the player that `replay --tolerant` adds. It answers the calls whose number and
// timing are free (elastic_calls.h). The player matches every other call as strictly as ever.
//
//   A capture stream   Each dequeue gets the next item of the recorded stream (stream_cursor.h), in
//                      the buffer that has been queued longest. Any free buffer may be queued.
//   An event           It is pending once the program has reached its place: it has made the calls
//                      that changed the node before it, and has taken as many frames.
//   A polled query     It gets the answer from the latest place that the program has reached.
//   A wait             It is ready when one of the above would not block.

#ifndef V4L2_TAPE_REPLAY_PLAYER_TOLERANCE_H_
#define V4L2_TAPE_REPLAY_PLAYER_TOLERANCE_H_

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "replay/device.h"
#include "replay/player/capture_queue.h"
#include "replay/player/elastic_calls.h"
#include "replay/player/identity_map.h"
#include "replay/player/match_log.h"
#include "replay/player/pacing.h"
#include "replay/player/stream_cursor.h"

namespace v4l2tape {

class Tolerance {
 public:
  // With `paced`, frames come no sooner than they did in the recording.
  Tolerance(const PendingCalls& pending, const IdentityMap& identities, Pacing& pacing,
            CommandMonitor& monitor, bool paced)
      : pending_(pending),
        identities_(identities),
        pacing_(pacing),
        monitor_(monitor),
        paced_(paced) {}

  ElasticCalls& calls() { return calls_; }

  struct Verdict {
    Decision decision;
    std::function<Step()> take;  // Gives the answer and uses it up. Null if the call must block.
    bool timed = false;          // It blocks only until a known time.
  };

  // Nullopt if the call is not elastic, or has other inputs than the recorded ones.
  std::optional<Verdict> Judge(const Call& call, const DecodeContext& decode_context);

  // The events that are ready for one entry of a wait, or nullopt if its node is not elastic.
  std::optional<uint32_t> Ready(const pb::Wait::Entry& entry);

  // If the wait is to time out because the recorded stream stalled here, returns the function that
  // uses that up.
  std::function<void()> Stall(const pb::Event& wait);

  // Whether the call can still get a recorded frame from before the event with this number.
  bool HasFrameBefore(const pb::Event& call, uint64_t number);

  // Call it with each step that the player itself has matched.
  void Played(const pb::Event& answer);

  // One line that says what differed from the recording.
  std::string Summary() const;

 private:
  struct Totals {
    uint64_t recorded = 0;
    uint64_t taken = 0;
  };

  bool HasReached(const std::string& device, uint64_t number) const;
  bool HasReached(const std::string& device, const PlacedAnswer& answer) const;
  StreamCursor* CursorOf(QueueId key);
  std::vector<std::pair<QueueId, StreamCursor*>> CursorsOf(uint32_t handle);
  void Start(QueueId key);
  bool IsDue(const StreamCursor::Next& next);
  uint32_t ReadyForFrame(QueueId key, const StreamCursor& cursor);
  std::optional<Verdict> Deliver(const Call& call, QueueId key, const DecodeContext& context);
  std::optional<Verdict> Queue(const Call& call, QueueId key, const DecodeContext& context);
  std::optional<Verdict> Query(const Call& call, uint32_t handle, const DecodeContext& context);
  Verdict DequeueEvent(const Call& call, uint32_t handle);

  const PendingCalls& pending_;
  const IdentityMap& identities_;
  Pacing& pacing_;
  CommandMonitor& monitor_;
  const bool paced_;
  ElasticCalls calls_;
  std::map<QueueId, CaptureQueue> queues_;   // As the live program has filled them.
  std::map<QueueId, StreamCursor> cursors_;  // Of the streams that run, or that ran last.
  std::map<std::string, Totals> totals_;     // Of frames, by node.
  uint64_t polls_ = 0;
  std::set<uint32_t> unplugged_;  // The recorded handles on which a dequeue has given ENODEV.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_TOLERANCE_H_
