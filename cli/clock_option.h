// The option --clock of `replay` and `mock`.

#ifndef V4L2_TAPE_CLI_CLOCK_OPTION_H_
#define V4L2_TAPE_CLI_CLOCK_OPTION_H_

#include <string>

#include "cli/subcommand.h"
#include "replay/server/run.h"

namespace v4l2tape::cli {

class ClockOption {
 public:
  void Declare(Options& options) {
    options.Choice("--clock", {"real", "virtual"}, &choice_,
                   "With virtual, the command's clocks follow the device's time, which jumps ahead "
                   "whenever every thread is waiting");
  }

  // Null for the real clock.
  VirtualClock* virtual_clock() { return choice_ == "virtual" ? &virtual_ : nullptr; }

  CommandMonitor& monitor() {
    if (virtual_clock() != nullptr) return virtual_;
    return real_;
  }

 private:
  std::string choice_;
  RealCommandMonitor real_;
  VirtualClock virtual_;
};

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_CLOCK_OPTION_H_
