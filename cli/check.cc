#include <iostream>

#include "base/status.h"
#include "cli/report_options.h"

namespace v4l2tape::cli {
namespace {

struct CheckSettings {
  ReportOptions report;
  std::string path;
  bool list_rules = false;
};

absl::StatusOr<int> Run(const CheckSettings& settings) {
  const std::string& format = settings.report.format;
  if (settings.list_rules ? format == "junit" || format == "html" : format == "markdown") {
    return absl::InvalidArgumentError(absl::StrCat(
        "--format=", format, settings.list_rules ? " is not" : " is only", " for --list-rules"));
  }
  if (settings.list_rules) {
    std::cout << RuleList(format);
    RETURN_IF_ERROR(FlushOutput());
    return 0;
  }
  if (settings.path.empty())
    return absl::InvalidArgumentError("TRACE is required\nSee: v4l2-tape check --help");
  ASSIGN_OR_RETURN(const Capture capture, settings.report.Read(settings.path, /*observe=*/false));
  return settings.report.Print(Report::OfCheck(capture), {"error"});
}

}  // namespace

Action Check(Options& options) {
  auto settings = std::make_shared<CheckSettings>();
  options.Optional("TRACE", "", &settings->path, "The trace to check");
  settings->report.Declare(options, {"text", "json", "junit", "html", "markdown"},
                           "What makes the exit status 1: error (the default), driver-error, "
                           "application-error, warning or never");
  options.Flag("--list-rules", &settings->list_rules,
               "Print the rules instead, as text, json or markdown");
  options.Example("check --fail-on=driver-error cam.tape");
  return [settings](const Words&) { return StatusOrTrouble(Run(*settings)); };
}

}  // namespace v4l2tape::cli
