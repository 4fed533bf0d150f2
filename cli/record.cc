#include "absl/strings/str_cat.h"
#include "cli/subcommand.h"
#include "tracer/command.h"
#include "tracer/recorder.h"

namespace v4l2tape::cli {

Action Record(Options& options) {
  auto path = std::make_shared<std::string>();
  options.Required("-o,--output", "TRACE", path.get(), "The trace to write");
  return [path](const Words& command) {
    if (const int status = CheckProgram(command)) return status;
    const absl::StatusOr<Recording> recording = v4l2tape::Record(command, *path);
    if (!recording.ok()) return Complain(recording.status(), kOwnFailure);
    const Summary& summary = recording->summary;
    Say(absl::StrCat("recorded ", summary.nodes.empty() ? "nothing" : summary.Headline(), " in ",
                     *path, " (", SizeText(recording->trace_size), ")"));
    for (const std::string& remark : summary.Remarks()) Say(remark);
    for (const std::string& remark : recording->remarks) Say(remark);
    return ExitStatus(recording->ending);
  };
}

}  // namespace v4l2tape::cli
