// Runs a program once against a device with injected faults, and reports how it ended.

#ifndef V4L2_TAPE_FUZZ_APP_TRIAL_H_
#define V4L2_TAPE_FUZZ_APP_TRIAL_H_

#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

struct Trial {
  std::string trace;
  bool strict = false;  // Replay the trace, instead of mocking its device.
  // In the syntax of `mock --fault`. With `strict`, only IOCTL:FIELD=VALUE faults have an effect.
  std::vector<std::string> faults;
  std::vector<std::string> command;
  std::string output;  // The file that receives the command's stdout and stderr.
  Nanos time_limit = 0;
  uint64_t memory_limit = 0;
};

struct TrialResult {
  // A signal name such as "SIGSEGV", "hang", "memory", or "" if the program did not fail.
  std::string symptom;
  int status = 0;
  bool interrupted = false;  // The user interrupted the run with a signal.
  std::string trouble;       // The error that ended the run early, such as a divergence, or "".
  Nanos duration = 0;
  std::vector<pb::Event> answers;  // The first ioctls of the run, with their answers.
  // The ids of the driver rules that the device's answers broke.
  std::set<std::string> rules_broken;
};

absl::StatusOr<TrialResult> RunTrial(const Trial& trial);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_APP_TRIAL_H_
