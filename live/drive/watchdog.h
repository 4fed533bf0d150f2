// Detects a call into a driver that never returns, because it hangs or because the kernel has
// killed the calling thread. Put Enter and Leave around each call.

#ifndef V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_
#define V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_

#include <atomic>
#include <functional>
#include <thread>

#include "base/clock.h"

namespace v4l2tape {

class Watchdog {
 public:
  // `on_hang` runs on another thread when a call has lasted longer than `limit`, and must end the
  // process. If the call returns after that, Leave blocks forever.
  Watchdog(Nanos limit, std::function<void()> on_hang);

  void Enter() { entered_ = Now(); }
  void Leave();

 private:
  std::atomic<Nanos> entered_ = 0;
  std::jthread thread_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_
