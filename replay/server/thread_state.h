// What /proc says about one thread that matters to a debugger.

#ifndef V4L2_TAPE_REPLAY_SERVER_THREAD_STATE_H_
#define V4L2_TAPE_REPLAY_SERVER_THREAD_STATE_H_

#include <sys/types.h>

#include <cstdint>

namespace v4l2tape {

struct LiveThread {
  pid_t pid = 0;
  pid_t tid = 0;
};

struct ThreadState {
  bool Blocks(int signal) const { return (blocked_signals >> (signal - 1) & 1) != 0; }

  bool alive = false;
  bool stopped = false;  // By a debugger or by a signal.
  pid_t debugger = 0;    // The process that is attached with ptrace, or 0.
  uint64_t blocked_signals = 0;
};

ThreadState StateOf(LiveThread thread);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_THREAD_STATE_H_
