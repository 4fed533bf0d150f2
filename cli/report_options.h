// The options and the report printing that `check` and `diff` share.

#ifndef V4L2_TAPE_CLI_REPORT_OPTIONS_H_
#define V4L2_TAPE_CLI_REPORT_OPTIONS_H_

#include <string>

#include "absl/status/statusor.h"
#include "cli/subcommand.h"
#include "differ/report.h"

namespace v4l2tape::cli {

struct ReportOptions {
  void Declare(Options& options, const Words& formats, const std::string& fail_on_help);

  absl::StatusOr<Capture> Read(const std::string& path, bool observe) const;

  // Applies --fail-on, --suppress and --baseline. `usual` is the default for --fail-on.
  absl::Status Apply(Report& report, const Words& usual) const;

  // Applies the options, prints the report, and returns the exit status.
  absl::StatusOr<int> Print(Report report, const Words& usual) const;

  std::string format;
  Words fail_on;
  Words suppress;
  Words baselines;
};

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_REPORT_OPTIONS_H_
