#include "live/probe/probe.h"

#include <unistd.h>

#include "base/atomic_file.h"
#include "base/file.h"
#include "base/status.h"
#include "cli/subcommand.h"
#include "intercept/command.h"
#include "intercept/installation.h"
#include "tracer/recorder.h"

namespace v4l2tape::cli {
namespace {

struct ProbeSettings {
  std::string path;
  Words devices;
  bool calls_only = false;
};

absl::StatusOr<int> MakeCalls(const Words& devices) {
  ASSIGN_OR_RETURN(const Words remarks, ProbeNodes(devices));
  for (const std::string& remark : remarks) Say(remark);
  return 0;
}

// Runs `v4l2-tape probe --calls-only` as a child, and records it like any other program.
absl::StatusOr<int> RecordCalls(const ProbeSettings& settings) {
  if (settings.path.empty())
    return absl::InvalidArgumentError("--output is required\nSee: v4l2-tape probe --help");
  Words command = {OwnProgram(), "probe", "--calls-only", "--"};
  command.insert(command.end(), settings.devices.begin(), settings.devices.end());
  int status = 0;
  RETURN_IF_ERROR(ReplaceFile(settings.path, [&](const std::string& new_file) -> absl::Status {
    ASSIGN_OR_RETURN(const Recording recording, v4l2tape::Record(command, new_file));
    status = ExitStatus(recording.ending);
    if (status != 0) return absl::CancelledError(settings.path + " is not written");
    Say(absl::StrCat("recorded ", recording.summary.Headline(), " in ", settings.path, " (",
                     SizeText(recording.trace_size), ")"));
    return absl::OkStatus();
  }));
  return status;
}

}  // namespace

Action Probe(Options& options) {
  auto settings = std::make_shared<ProbeSettings>();
  options.Optional("-o,--output", "TRACE", &settings->path, "The trace to write");
  options.Several("DEVICE", &settings->devices, "Video, sub-device or media nodes");
  options.Flag("--calls-only", &settings->calls_only, "Make the calls, but record nothing");
  options.Example("probe -o cam.tape /dev/video0");
  return [settings](const Words&) {
    return StatusOrTrouble(settings->calls_only ? MakeCalls(settings->devices)
                                                : RecordCalls(*settings));
  };
}

}  // namespace v4l2tape::cli
