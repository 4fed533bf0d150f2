// One run of a program against a device that misbehaves.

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
  std::vector<std::string>
      faults;  // As for `mock --fault`. A strict trial takes only changed fields.
  std::vector<std::string> command;
  std::string output;  // The file for all that the command prints.
  Nanos time_limit = 0;
  uint64_t memory_limit = 0;
};

struct TrialResult {
  std::string symptom;  // "SIGSEGV" and so on, "hang", "memory", or "" if the program coped.
  int status = 0;
  bool interrupted = false;  // By the user.
  std::string trouble;       // Why the device could not go on, if it could not.
  Nanos duration = 0;
  std::vector<pb::Event> answers;      // The first ioctls.
  std::set<std::string> rules_broken;  // By the device.
};

absl::StatusOr<TrialResult> RunTrial(const Trial& trial);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_APP_TRIAL_H_
