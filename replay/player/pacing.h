// When a step may be answered, and how long a program that gets no answer is given.
//
// Without --realtime, time matters only where threads meet: an answer that another thread's call
// brought about in the recording is held until that call is made.

#ifndef V4L2_TAPE_REPLAY_PLAYER_PACING_H_
#define V4L2_TAPE_REPLAY_PLAYER_PACING_H_

#include <map>
#include <optional>
#include <set>

#include "replay/device.h"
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

  bool IsDue(const Call& call, const Step& step);
  bool IsSignalDue(const Step& signal, const Call* oldest, bool awaited);

  void Played(const Step& step);

  // Whether the program has made no recorded call for too long. With `patient`, it may be waiting
  // for a timer or for a thread that computes.
  bool IsStalled(const Call& call, bool patient);

  void WakeAt(Nanos time) { wake_ = std::min(wake_.value_or(time), time); }
  std::optional<Nanos> TakeWakeTime() { return std::exchange(wake_, std::nullopt); }

 private:
  // One moment on both clocks.
  struct Anchor {
    Nanos live = 0;
    Nanos recorded = 0;

    // When a recorded moment comes if the program is `slowdown` times as slow as it was.
    Nanos Reach(Nanos moment, int slowdown) const {
      return live + slowdown * std::max<Nanos>(moment - recorded, 0);
    }
  };

  bool IsOnTime(Nanos recorded);
  bool IsWorthWaitingFor(const Call& call, const Step& cause);
  bool HasPassed(Nanos deadline, Nanos extension_if_busy);

  const PendingCalls& pending_;
  const ReplayPlan& plan_;
  CommandMonitor& monitor_;
  bool realtime_;
  Nanos start_;
  Anchor latest_;
  std::optional<Anchor> first_;
  std::map<ThreadId, Anchor> anchors_;
  std::set<uint64_t> given_up_;
  std::optional<Nanos> wake_;
  Nanos last_stopped_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_PACING_H_
