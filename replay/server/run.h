// Runs a command under the replay preload, so that a Device answers its V4L2 calls instead of the
// kernel.

#ifndef V4L2_TAPE_REPLAY_SERVER_RUN_H_
#define V4L2_TAPE_REPLAY_SERVER_RUN_H_

#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "replay/device.h"
#include "replay/server/virtual_clock.h"

namespace v4l2tape {

// A CommandMonitor that uses the real clock and observes the descendants of this process.
class RealCommandMonitor : public CommandMonitor {
 public:
  Nanos Time() override { return Now(); }
  Activity ProgramActivity() override;

 private:
  Activity activity_ = Activity::kBusy;
  Nanos checked_ = 0;
};

struct RunResult {
  pb::Exit ending;
  std::vector<std::string> remarks;
  bool interrupted = false;  // v4l2-tape received a signal and forwarded it to the command.
};

struct RunOptions {
  // If not -1, the descriptor for the command's stdout and stderr. Its stdin is then /dev/null, and
  // any processes that it leaves behind are killed.
  int output = -1;
  // If not null, the clock that the device keeps to, and that the command is to see.
  VirtualClock* clock = nullptr;
  // Whether the report of a divergence gets the program's backtrace and its last calls.
  bool show_call_site = false;
  // If set, a wrong call stops the program for a debugger (debug_stop.h) before anything is killed.
  // This function then prints the report, and the returned error has only its first line.
  std::function<void(const std::string&)> trap;
};

// Runs the command to its end. On an error, the command and all its descendants have been killed.
// An error with the code kDiverged comes from the device.
absl::StatusOr<RunResult> RunAgainst(Device& device, const std::vector<std::string>& command,
                                     const RunOptions& options = {});

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_RUN_H_
