// Finds out, often and cheaply, whether all the threads of the command are asleep.

#ifndef V4L2_TAPE_REPLAY_SERVER_THREAD_WATCH_H_
#define V4L2_TAPE_REPLAY_SERVER_THREAD_WATCH_H_

#include <sys/types.h>

#include <map>
#include <string>

#include "base/file.h"
#include "intercept/processes.h"

namespace v4l2tape {

class ThreadWatch {
 public:
  struct Look {
    Activity activity;
    // No thread has run since the look before. One look is not enough: a thread may wake another
    // that has been looked at, and fall asleep before its own turn.
    bool still;
  };
  Look Next();

  // Whether this is a thread of the command, with a handler for the signal.
  bool Catches(pid_t tid, int signal);

 private:
  struct Thread {
    UniqueFd status;
    std::string switches;  // The counts of context switches, if it was asleep at the last look.
  };

  // Returns true if there is a new thread.
  bool FindThreads();

  UniqueFd load_average_;
  std::string newest_pid_;
  std::map<pid_t, Thread> threads_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_THREAD_WATCH_H_
