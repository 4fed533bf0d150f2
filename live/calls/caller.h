// Makes system calls, and can make one on a second thread so that it races with those that follow.
//
// A call with the timing kHeld is only kept, and gives EINPROGRESS. The next call with the timing
// kRacing starts it. A held ioctl may block, even on a file that was opened with O_NONBLOCK. A call
// of the kind kJoin, or another held call, interrupts it with a signal and waits for it to end.

#ifndef V4L2_TAPE_LIVE_CALLS_CALLER_H_
#define V4L2_TAPE_LIVE_CALLS_CALLER_H_

#include <pthread.h>

#include <atomic>
#include <optional>

#include "live/calls/system_call.h"

namespace v4l2tape {

class Caller {
 public:
  int64_t Make(const SystemCall& call);

 private:
  void StartHeld(int64_t head_start_ns);
  void Join();
  void MakeHeld();

  std::optional<SystemCall> held_;
  std::optional<pthread_t> thread_;
  std::atomic<bool> started_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_CALLS_CALLER_H_
