#include "live/drive/drive.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "base/status.h"
#include "cli/bisect.h"
#include "cli/subcommand.h"
#include "live/drive/hazards.h"

namespace v4l2tape::cli {
namespace {

struct DriveSettings {
  DriveRequest request;
  Words allowed;
  double seconds = 5;
  bool bisect = false;
  ReportOptions report;
};

// Prints what remains to be said about a drive, and returns the exit status.
using Conclusion = std::function<int(const absl::StatusOr<DriveResult>&)>;

// A process cannot exit while one of its threads hangs in the kernel. So a child makes the calls,
// and sends its exit status through a pipe. The error is kAborted if the child was killed.
absl::StatusOr<int> DriveInChild(const DriveRequest& request, const Conclusion& conclude) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  const pid_t child = fork();
  if (child < 0) return ErrnoError("cannot start a process");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const auto finish = [&](const absl::StatusOr<DriveResult>& result) {
      for (const std::string& remark : result.value_or(DriveResult()).remarks) Say(remark);
      const auto status = static_cast<uint8_t>(conclude(result));
      close(STDOUT_FILENO);
      close(STDERR_FILENO);
      _exit(write(ends[1], &status, 1) == 1 ? 0 : kTrouble);
    };
    finish(v4l2tape::Drive(request, finish));
  }
  close(ends[1]);
  const UniqueFd news(ends[0]);
  uint8_t status = 0;
  if (TEMP_FAILURE_RETRY(read(news.get(), &status, 1)) == 1) return status;
  return absl::AbortedError("the process that made the calls was killed; see the kernel's log");
}

absl::Status ParseDriveOptions(DriveSettings& settings) {
  RETURN_IF_ERROR(RefuseToOverwrite(settings.request.trace, settings.request.output));
  ASSIGN_OR_RETURN(settings.request.allowed, ParseHazards(settings.allowed));
  settings.request.max_wait = static_cast<Nanos>(settings.seconds * kSecond);
  return absl::OkStatus();
}

absl::StatusOr<int> RunDrive(DriveSettings& settings) {
  RETURN_IF_ERROR(ParseDriveOptions(settings));
  if (settings.request.output.empty())
    return absl::InvalidArgumentError("--output is required\nSee: v4l2-tape drive --help");
  const ReportOptions& report = settings.report;
  if (report.format != "text" || !report.fail_on.empty() || !report.suppress.empty() ||
      !report.baselines.empty()) {
    return absl::InvalidArgumentError(
        "--format, --fail-on, --suppress and --baseline need --bisect");
  }
  absl::StatusOr<int> status =
      DriveInChild(settings.request, [](const absl::StatusOr<DriveResult>& result) {
        return result.ok() ? result->stalled : Complain(result.status(), kTrouble);
      });
  if (absl::IsAborted(status.status())) return Complain(status.status(), 1);
  return status;
}

absl::StatusOr<int> RunBisect(DriveSettings& settings) {
  RETURN_IF_ERROR(ParseDriveOptions(settings));
  DriveRequest& request = settings.request;
  ASSIGN_OR_RETURN(const Bisection bisection, Bisection::Create(settings.report, request.trace));
  const bool keep = !request.output.empty();
  if (!keep) {
    const char* folder = getenv("TMPDIR");
    request.output =
        absl::StrCat(folder != nullptr && *folder != 0 ? folder : "/tmp", "/v4l2-tape-XXXXXX");
    const UniqueFd file(mkstemp(request.output.data()));
    if (!file) return ErrnoError("cannot create ", request.output, "; set TMPDIR, or use --output");
  }
  absl::StatusOr<int> status =
      DriveInChild(request, [&](const absl::StatusOr<DriveResult>& result) {
        return bisection.Judge(result, request.output);
      });
  if (!keep) unlink(request.output.c_str());
  if (absl::IsAborted(status.status()))
    return Verdict(kBisectSkip, std::string(status.status().message()));
  return status;
}

}  // namespace

void DeclareDevices(Options& options, Words* devices, Words* allowed) {
  options.List("--device", "[RECORDED=]DEVICE", devices,
               "A real node to use, and the recorded node that it stands for. No other is opened");
  options.List("--allow", "KIND", allowed,
               "Make calls that can outlast a reboot or reach raw hardware: edid, registers, uvc, "
               "overlay, unknown or all");
}

Action Drive(Options& options) {
  auto settings = std::make_shared<DriveSettings>();
  options.Optional("-o,--output", "NEW", &settings->request.output,
                   "The trace to write. Required, except with --bisect");
  options.Required("TRACE", "", &settings->request.trace, "The trace whose calls to make");
  DeclareDevices(options, &settings->request.devices, &settings->allowed);
  options.Seconds("--timeout", &settings->seconds, "The longest wait for a frame or an event");
  options.Flag("--realtime", &settings->request.realtime, "Keep the recorded pace");
  options.Flag("--bisect", &settings->bisect,
               "Compare as diff does, and exit for git bisect run: 0 good, 1 bad, 125 cannot be "
               "judged, 128 wrong usage or an unreadable trace");
  options.TroubleStatusWith("--bisect", kBisectStop);
  settings->report.Declare(
      options, {"text", "json", "junit", "html"},
      "What --bisect counts as bad: change,error (the default), or as for diff");
  options.Example("drive -o after.tape --device /dev/video0 before.tape");
  options.Example("drive --bisect --fail-on=format --device /dev/video0 good.tape");
  return [settings](const Words&) {
    if (!settings->bisect) return StatusOrTrouble(RunDrive(*settings));
    const absl::StatusOr<int> status = RunBisect(*settings);
    return status.ok() ? *status : Verdict(kBisectStop, std::string(status.status().message()));
  };
}

}  // namespace v4l2tape::cli
