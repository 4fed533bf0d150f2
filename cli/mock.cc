#include "cli/clock_option.h"
#include "cli/subcommand.h"
#include "intercept/command.h"
#include "replay/mock/model.h"
#include "replay/server/run.h"

namespace v4l2tape::cli {

Action Mock(Options& options) {
  struct Settings {
    Words paths;
    Words faults;
    bool realtime = false;
    ClockOption clock;
    bool quiet = false;
  };
  auto settings = std::make_shared<Settings>();
  options.Several("TRACE", &settings->paths, "The traces to build the device from");
  options.Flag("--realtime", &settings->realtime,
               "Deliver frames at the frame rate, with the real clock's timestamps");
  options.List(
      "--fault", "SPEC", &settings->faults,
      "Misbehave: IOCTL=ERRNO[@WHEN]; IOCTL:FIELD=VALUE[@WHEN]; unplug, stall[=SECONDS], drop, "
      "short or error[@WHEN]; "
      "stride=BYTES; sizes=stepwise; "
      "intervals=stepwise|continuous; control:NAME=ERRNO|read-only. WHEN is N, N+, N-M or %N");
  options.Flag("-q,--quiet", &settings->quiet, "Do not say which answers were invented");
  settings->clock.Declare(options);
  options.Example("mock cam.tape -- ffmpeg -f v4l2 -i /dev/video0 -frames:v 30 out.mkv");
  return [settings](const Words& command) {
    CommandMonitor& monitor = settings->clock.monitor();
    const bool paced = settings->realtime || settings->clock.virtual_clock() != nullptr;
    const auto mock = mock::Model::Create(settings->paths, settings->faults, monitor, paced);
    if (!mock.ok()) return Complain(mock.status(), kOwnFailure);
    if (const int status = CheckProgram(command)) return status;
    for (const std::string& remark : (*mock)->remarks()) Say(remark);
    const absl::StatusOr<RunResult> result =
        RunAgainst(**mock, command, {.clock = settings->clock.virtual_clock()});
    if (!result.ok()) return Complain(result.status(), kOwnFailure);
    for (const std::string& remark : result->remarks) {
      if (!settings->quiet || !remark.starts_with("invented")) Say(remark);
    }
    return ExitStatus(result->ending);
  };
}

}  // namespace v4l2tape::cli
