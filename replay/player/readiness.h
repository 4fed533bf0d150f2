// Answers poll, select and epoll, however often the program waits. A wait uses up a recorded wait
// on the same handles if one is next. Otherwise a node is ready if the last wait said so and no
// call has been made on it since, or if a dequeue, read or write on it is next.

#ifndef V4L2_TAPE_REPLAY_PLAYER_READINESS_H_
#define V4L2_TAPE_REPLAY_PLAYER_READINESS_H_

#include <map>
#include <optional>

#include "replay/player/identity_map.h"
#include "replay/player/pacing.h"
#include "replay/player/pending_calls.h"

namespace v4l2tape {

class Readiness {
 public:
  Readiness(const PendingCalls& pending, const IdentityMap& identities, Pacing& pacing,
            CaptureQueues& queues)
      : pending_(pending), identities_(identities), pacing_(pacing), queues_(queues) {}

  struct Verdict {
    std::optional<pb::Event> answer;
    const Step* step = nullptr;     // The recorded wait that the answer uses up.
    std::optional<Decision> delay;  // There is an answer, but this holds it back.
    bool interrupted = false;  // The recorded wait was ended by something other than the device.
  };
  Verdict Judge(const Call& call);

  // Call it when an answer without a step has been given to the program.
  void Reported(const pb::Event& answer);

  // The events that a wait which includes the one entry of `wait` would report for it.
  uint32_t Peek(const Call& wait);

  // Whether a successful VIDIOC_DQBUF is next, but the program has no buffer queued, or another
  // thread has yet to queue the one that it returns.
  bool LacksBuffer(const Step& step);

  void Played(const Step& step);

 private:
  std::optional<pb::Event> Translate(const Call& call, const pb::Event& recorded) const;
  bool IsErrorTooEarly(const Step& wait) const;
  bool AwaitsBuffer(const Step& wait);
  std::optional<Decision> DelayOf(const Call& call, const Step& step);
  void FromRecordedWaits(const Call& call, Verdict* verdict);
  void FromNextCalls(const Call& call, Verdict* verdict);

  const PendingCalls& pending_;
  const IdentityMap& identities_;
  Pacing& pacing_;
  CaptureQueues& queues_;
  std::map<uint32_t, uint32_t> last_ready_;  // By recorded handle. Its next call clears it.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_READINESS_H_
