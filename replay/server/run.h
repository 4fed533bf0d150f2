// Runs a command against a device instead of the machine's own nodes.

#ifndef V4L2_TAPE_REPLAY_SERVER_RUN_H_
#define V4L2_TAPE_REPLAY_SERVER_RUN_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "replay/device.h"

namespace v4l2tape {

// The real clock, and the processes that this one has started.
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
  bool interrupted = false;  // A signal to v4l2-tape was passed on.
};

struct RunOptions {
  // If given, it takes all that the command prints. The command then has no input, and nothing that
  // it starts outlives it.
  int output = -1;
};

// After an error, the command and all that it started are dead. The code kDiverged is the device's.
absl::StatusOr<RunResult> RunAgainst(Device& device, const std::vector<std::string>& command,
                                     RunOptions options = {});

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_RUN_H_
