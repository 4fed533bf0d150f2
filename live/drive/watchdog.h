// Notices a call into a driver that does not return, or a thread that the kernel has killed.

#ifndef V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_
#define V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_

#include <atomic>
#include <functional>
#include <thread>

#include "base/clock.h"

namespace v4l2tape {

class Watchdog {
 public:
  // `on_hang` runs on another thread, and must end the process. The hung call is not let return.
  Watchdog(Nanos limit, std::function<void()> on_hang);

  void Enter() { entered_ = Now(); }
  void Leave();

 private:
  std::atomic<Nanos> entered_ = 0;
  std::jthread thread_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_WATCHDOG_H_
