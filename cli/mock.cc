#include "base/file.h"
#include "cli/clock_option.h"
#include "cli/mock_options.h"
#include "cli/subcommand.h"
#include "intercept/command.h"
#include "intercept/installation.h"
#include "replay/mock/model.h"
#include "replay/server/run.h"

namespace v4l2tape::cli {

Action Mock(Options& options) {
  struct Settings {
    Words paths;
    MockOptions cameras;
    ClockOption clock;
    bool quiet = false;
  };
  auto settings = std::make_shared<Settings>();
  options.Any("TRACE", &settings->paths,
              "Traces or pasted listings to build the cameras from. With none, a USB webcam");
  settings->cameras.Declare(options);
  options.Flag("-q,--quiet", &settings->quiet, "Do not say which answers were invented");
  settings->clock.Declare(options);
  options.Example("mock --realtime --source qr.png -- zbarcam --nodisplay --oneshot --infmt=YUYV");
  options.Example("mock cam.tape -- ffmpeg -f v4l2 -i /dev/video0 -frames:v 30 out.mkv");
  return [settings](const Words& command) {
    absl::StatusOr<MockSetup> setup = settings->cameras.Setup(settings->paths);
    if (!setup.ok()) return Complain(setup.status(), kOwnFailure);
    setup->realtime |= settings->clock.virtual_clock() != nullptr;
    const auto mock = mock::Model::Create(*setup, settings->clock.monitor());
    if (!mock.ok()) return Complain(mock.status(), kOwnFailure);
    if (const int status = CheckProgram(command)) return status;
    for (const std::string& remark : (*mock)->remarks()) Say(remark);
    // So that the command finds this v4l2-tape for `ctl`, wherever it is installed.
    setenv("V4L2_TAPE", OwnProgram().c_str(), /*replace=*/1);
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
