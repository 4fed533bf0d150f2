// What /proc says about the processes that v4l2-tape has started.

#ifndef V4L2_TAPE_INTERCEPT_PROCESSES_H_
#define V4L2_TAPE_INTERCEPT_PROCESSES_H_

#include <sys/types.h>

#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Whether a process or thread exists and is not a zombie.
bool IsAlive(pid_t id);

// Whether a thread is running or runnable (state R).
bool IsRunnable(pid_t id);

// The process ids of all descendants of this process, parents before their children.
std::vector<pid_t> Descendants();

enum class Activity {
  kIdle,
  kBusy,     // Some thread is runnable or in uninterruptible sleep (state R or D).
  kStopped,  // Some thread is stopped by a debugger or by job control.
};
Activity ActivityOfDescendants();

// Reads the executable, the parent's executable and the arguments. Does not set `pointer_bits`.
pb::Process DescribeProcess(pid_t pid);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_PROCESSES_H_
