// v4l2-tape's side of --clock=virtual: decides when the time moves, and wakes the threads that are
// due. ../clock/clock_protocol.h describes the mechanism.

#ifndef V4L2_TAPE_REPLAY_SERVER_VIRTUAL_CLOCK_H_
#define V4L2_TAPE_REPLAY_SERVER_VIRTUAL_CLOCK_H_

#include <map>
#include <optional>
#include <string>

#include "intercept/shared_channel.h"
#include "replay/clock/clock_protocol.h"
#include "replay/device.h"
#include "replay/server/thread_watch.h"

namespace v4l2tape {

class VirtualClock : public CommandMonitor {
 public:
  VirtualClock() = default;
  VirtualClock(const VirtualClock&) = delete;
  ~VirtualClock() override;

  Nanos Time() override { return now_; }
  Activity ProgramActivity() override { return activity_; }

  // Makes the time visible to the clock preloads of the session in `folder`.
  absl::Status Share(const std::string& folder);

  // Call it before each wait for the command. `wake` is the device's WakeTime, and `quiet` says
  // that the last wait brought nothing. Returns how long to wait, on the real clock.
  Nanos Step(std::optional<Nanos> wake, bool quiet);

 private:
  wire::VirtualTime& shared() {
    return *reinterpret_cast<wire::VirtualTime*>(shared_.memory.get());
  }
  wire::Sleeper* EarliestSleeper();
  void MoveTo(Nanos time);
  void Tick(wire::Sleeper& sleeper);
  Nanos StepWhileBusy(std::optional<Nanos> wake);

  SharedChannel shared_;
  ThreadWatch threads_;
  Nanos now_ = wire::kVirtualStart;
  Activity activity_ = Activity::kBusy;
  Nanos last_idle_ = Now();  // On the real clock, as is last_step_.
  Nanos last_step_ = Now();
  bool looked_ = false;  // The threads were asleep just before the last wait.
  // How often each sleeper, by thread and deadline, has been sent the tick without waking.
  std::map<std::pair<uint32_t, Nanos>, int> ticks_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_VIRTUAL_CLOCK_H_
