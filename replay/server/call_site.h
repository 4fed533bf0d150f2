// The part of a divergence report that says where the program was.

#ifndef V4L2_TAPE_REPLAY_SERVER_CALL_SITE_H_
#define V4L2_TAPE_REPLAY_SERVER_CALL_SITE_H_

#include <optional>
#include <string>

#include "intercept/thread_state.h"
#include "replay/server/recent_calls.h"

namespace v4l2tape {

// The backtrace of the thread that made the wrong call, if there is one, and the calls before it.
// Each line starts with a newline, so that the text can be appended to the report.
std::string CallSiteText(std::optional<LiveThread> thread, const RecentCalls& recent);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_CALL_SITE_H_
