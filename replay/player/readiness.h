// Answers poll, select and epoll from the script, however often the program waits.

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
    const Step* step = nullptr;  // The recorded wait that the answer uses up.
    bool coming = false;         // There is an answer, but it is not due yet.
    bool cut_short = false;      // The recorded wait was ended by something other than the device.
  };
  Verdict Judge(const Call& call);

  // Whether a successful VIDIOC_DQBUF has no buffer to return yet.
  bool LacksBuffer(const Step& step);

  void Played(const Step& step);

 private:
  std::optional<pb::Event> Translate(const Call& call, const pb::Event& recorded) const;
  bool AwaitsBuffer(const Step& wait);
  void FromRecordedWaits(const Call& call, Verdict* verdict);
  void FromNextCalls(const Call& call, Verdict* verdict);

  const PendingCalls& pending_;
  const IdentityMap& identities_;
  Pacing& pacing_;
  CaptureQueues& queues_;
  std::map<uint32_t, uint32_t> last_ready_;  // By recorded handle, until its next call.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_READINESS_H_
