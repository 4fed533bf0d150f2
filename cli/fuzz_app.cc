#include "cli/subcommand.h"
#include "fuzz/app/campaign.h"

namespace v4l2tape::cli {

Action FuzzApp(Options& options) {
  auto campaign = std::make_shared<fuzz::AppCampaign>();
  options.Required("-o,--output", "FINDINGS", &campaign->findings, "The folder for findings");
  options.Required("TRACE", "", &campaign->trace, "The trace of the device");
  options.Number("--runs", &campaign->runs, "How many ways of misbehaving to try");
  options.Number("--seed", &campaign->seed, "The same seed tries the same ways");
  options.Seconds("--timeout", &campaign->seconds,
                  "A longer run is a hang. By default, 3 s and five times a run with no fault");
  options.Number("--memory", &campaign->megabytes, "The megabytes that the command may use");
  options.Flag("--illegal", &campaign->illegal,
               "Also keep failures that need an answer which breaks a rule");
  options.Example("fuzz-app -o findings cam.tape -- v4l2-ctl --stream-mmap --stream-count=5");
  return [campaign](const Words& command) {
    if (CheckProgram(command) != 0) return kTrouble;
    campaign->command = command;
    const absl::StatusOr<size_t> found = fuzz::FuzzApp(*campaign, Say);
    return found.ok() ? int{*found != 0} : Complain(found.status(), kTrouble);
  };
}

}  // namespace v4l2tape::cli
