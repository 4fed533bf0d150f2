// Stops a program at the call that diverged, for `replay --on-divergence=trap`.

#ifndef V4L2_TAPE_REPLAY_SERVER_DEBUG_STOP_H_
#define V4L2_TAPE_REPLAY_SERVER_DEBUG_STOP_H_

#include <functional>
#include <string>

#include "absl/status/status.h"
#include "intercept/command.h"
#include "intercept/thread_state.h"
#include "replay/server/server.h"

namespace v4l2tape {

// If a debugger is attached to the thread, makes it stop there. Otherwise stops the process, and
// says how to attach one. If the program is continued, all its calls on nodes fail.
//
// Returns when the process has ended or v4l2-tape is interrupted. If the debugger is part of the
// command, returns when that has ended instead, and leaves Ctrl-C to it.
absl::Status StopForDebugger(LiveThread thread, Server& server, Command& command,
                             const std::function<void(const std::string&)>& say);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_DEBUG_STOP_H_
