// Implements `fuzz-app`: runs a program repeatedly against a device with injected faults, and saves
// each crash and hang as a trace.

#ifndef V4L2_TAPE_FUZZ_APP_CAMPAIGN_H_
#define V4L2_TAPE_FUZZ_APP_CAMPAIGN_H_

#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace v4l2tape::fuzz {

struct AppCampaign {
  std::string trace;
  std::vector<std::string> command;
  std::string findings;
  uint32_t runs = 200;
  uint32_t seed = 1;
  // The time limit for one run. If 0, it is derived from the duration of a run without faults.
  double seconds = 0;
  uint32_t megabytes = 2048;
  bool illegal = false;
};

// Returns the number of findings. `say` receives messages for the user.
absl::StatusOr<size_t> FuzzApp(const AppCampaign& campaign,
                               const std::function<void(const std::string&)>& say);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_APP_CAMPAIGN_H_
