// Decides when a matched step may be answered, and when a waiting program has stalled.
//
// Without --realtime, only one thing delays an answer: a call on another thread that may have
// caused it in the recording, such as the VIDIOC_STREAMOFF that woke a blocked VIDIOC_DQBUF. The
// answer is held until that call is made. timing.h has the bounds on each wait.

#ifndef V4L2_TAPE_REPLAY_PLAYER_PACING_H_
#define V4L2_TAPE_REPLAY_PLAYER_PACING_H_

#include <map>
#include <optional>
#include <set>

#include "replay/device.h"
#include "replay/player/match_log.h"
#include "replay/player/pending_calls.h"

namespace v4l2tape {

class Pacing {
 public:
  Pacing(const PendingCalls& pending, const ReplayPlan& plan, CommandMonitor& monitor,
         bool realtime)
      : pending_(pending),
        plan_(plan),
        monitor_(monitor),
        realtime_(realtime),
        start_(monitor.Time()),
        latest_{start_, 0} {}

  // Why the answer must wait, or nothing if it is due.
  std::optional<Decision> DelayOf(const Call& call, const Step& step);

  // `oldest` is the call that has waited longest, if any. `awaited` says that a call is being held
  // for this signal.
  bool IsSignalDue(const Step& signal, const Call* oldest, bool awaited);

  bool IsHotplugDue(const Step& hotplug);

  // Takes note of the time at which a step was answered.
  void Played(const Step& step);

  // Whether the program has made no recorded call for too long. With `patient`, it may be waiting
  // for a timer or for a thread that computes, and gets longer.
  bool IsStalled(const Call& call, bool patient);

  void WakeAt(Nanos time) { wake_ = std::min(wake_.value_or(time), time); }
  bool HasWakeTime() const { return wake_.has_value(); }
  std::optional<Nanos> TakeWakeTime() { return std::exchange(wake_, std::nullopt); }

 private:
  // One instant, on the live clock and on the recording's.
  struct Anchor {
    Nanos live = 0;
    Nanos recorded = 0;

    // The live time of a later recorded one, if the program runs `slowdown` times slower.
    Nanos Reach(Nanos moment, int slowdown) const {
      return live + slowdown * std::max<Nanos>(moment - recorded, 0);
    }
  };

  bool IsOnTime(Nanos recorded);
  bool IsWorthWaitingFor(const Call& call, const Step& cause);

  // A program that is running gets the extension. One that a debugger has stopped never passes.
  bool HasPassed(Nanos deadline, Nanos extension_if_busy);

  const PendingCalls& pending_;
  const ReplayPlan& plan_;
  CommandMonitor& monitor_;
  bool realtime_;
  Nanos start_;
  Anchor latest_;
  std::optional<Anchor> first_;         // With --realtime, the first answer.
  std::map<ThreadId, Anchor> anchors_;  // Each thread's latest answer.
  std::set<uint64_t> given_up_;         // Steps that no answer waits for any more.
  std::optional<Nanos> wake_;
  bool any_played_ = false;
  Nanos last_stopped_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_PACING_H_
