// What /proc says about one thread.

#ifndef V4L2_TAPE_INTERCEPT_THREAD_STATE_H_
#define V4L2_TAPE_INTERCEPT_THREAD_STATE_H_

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <string_view>

namespace v4l2tape {

struct LiveThread {
  pid_t pid = 0;
  pid_t tid = 0;
};

struct ThreadState {
  // `status` is the text of the thread's file of that name, or "" if the thread is gone.
  static ThreadState Parse(std::string_view status);

  bool Blocks(int signal) const { return (blocked_signals >> (signal - 1) & 1) != 0; }
  bool Catches(int signal) const { return (caught_signals >> (signal - 1) & 1) != 0; }

  bool exists = false;
  bool alive = false;     // It exists, and is not a zombie.
  bool runnable = false;  // State R.
  bool busy = false;      // Runnable, or in uninterruptible sleep.
  bool stopped = false;   // By a debugger or by a signal.
  pid_t parent = 0;
  pid_t debugger = 0;  // The process that is attached with ptrace, or 0.
  uint64_t blocked_signals = 0;
  uint64_t caught_signals = 0;
  std::string switches;  // The counts of context switches, as text.
};

ThreadState StateOf(LiveThread thread);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_THREAD_STATE_H_
