// What /proc says about the processes that v4l2-tape has started.

#ifndef V4L2_TAPE_INTERCEPT_PROCESSES_H_
#define V4L2_TAPE_INTERCEPT_PROCESSES_H_

#include <sys/types.h>

#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Whether a process or thread exists and is no zombie.
bool IsAlive(pid_t id);

// Whether a thread runs, or would if it had a processor.
bool IsRunnable(pid_t id);

// Every living process below this one.
std::vector<pid_t> Descendants();

enum class Activity {
  kIdle,
  kBusy,     // A thread runs, or would if it had a processor.
  kStopped,  // By a debugger or by job control.
};
Activity ActivityOfDescendants();

// Leaves out the word size.
pb::Process DescribeProcess(pid_t pid);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_PROCESSES_H_
