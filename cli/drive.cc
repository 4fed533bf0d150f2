#include "live/drive/drive.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>

#include "cli/subcommand.h"
#include "live/drive/hazards.h"

namespace v4l2tape::cli {
namespace {

// A process cannot exit while one of its threads hangs in the kernel. So a child makes the calls,
// and sends its exit status through a pipe.
absl::StatusOr<int> DriveInChild(const DriveRequest& request) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  const pid_t child = fork();
  if (child < 0) return ErrnoError("cannot start a process");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const auto finish = [&](const absl::StatusOr<DriveResult>& result) {
      for (const std::string& remark : result.value_or(DriveResult()).remarks) Say(remark);
      const char status = result.ok() ? result->stalled : Complain(result.status(), kTrouble);
      close(STDOUT_FILENO);
      close(STDERR_FILENO);
      _exit(write(ends[1], &status, 1) == 1 ? 0 : kTrouble);
    };
    finish(v4l2tape::Drive(request, finish));
  }
  close(ends[1]);
  const UniqueFd news(ends[0]);
  char status = 0;
  if (TEMP_FAILURE_RETRY(read(news.get(), &status, 1)) == 1) return status;
  Say("the process that made the calls was killed; see the kernel's log");
  return 1;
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
  struct Settings {
    DriveRequest request;
    Words allowed;
    double seconds = 5;
  };
  auto settings = std::make_shared<Settings>();
  options.Required("-o,--output", "NEW", &settings->request.output, "The trace to write");
  options.Required("TRACE", "", &settings->request.trace, "The trace whose calls to make");
  DeclareDevices(options, &settings->request.devices, &settings->allowed);
  options.Seconds("--timeout", &settings->seconds, "The longest wait for a frame or an event");
  options.Flag("--realtime", &settings->request.realtime, "Keep the recorded pace");
  options.Example("drive -o after.tape --device /dev/video0 before.tape");
  return [settings](const Words&) {
    const auto allowed = ParseHazards(settings->allowed);
    if (!allowed.ok()) return Complain(allowed.status(), kTrouble);
    settings->request.allowed = *allowed;
    settings->request.max_wait = static_cast<Nanos>(settings->seconds * kSecond);
    return StatusOrTrouble(DriveInChild(settings->request));
  };
}

}  // namespace v4l2tape::cli
