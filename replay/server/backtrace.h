// The backtrace of a thread that is inside a call on a node, as text.

#ifndef V4L2_TAPE_REPLAY_SERVER_BACKTRACE_H_
#define V4L2_TAPE_REPLAY_SERVER_BACKTRACE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "intercept/thread_state.h"

namespace v4l2tape {

// Returns one printable line for each of the program's innermost frames, without those of
// v4l2-tape:
//
//   #0 Camera::Start(int) at camera.cc:41
//   #1 g_main_loop_run (libglib-2.0.so.0+0x54cee)
//   #2 ?? (app+0x11a4)
//
// Fails if this process may not use ptrace on the thread.
absl::StatusOr<std::vector<std::string>> BacktraceOf(LiveThread thread);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_BACKTRACE_H_
