#include "base/status.h"
#include "cli/diff_calls.h"
#include "cli/report_options.h"

namespace v4l2tape::cli {
namespace {

struct DiffSettings {
  ReportOptions report;
  std::string before;
  std::string after;
  bool calls = false;
};

absl::StatusOr<int> Run(const DiffSettings& settings) {
  if (settings.calls) return RunCallDiff(settings.report, settings.before, settings.after);
  ASSIGN_OR_RETURN(const Capture before, settings.report.Read(settings.before, /*observe=*/true));
  ASSIGN_OR_RETURN(const Capture after, settings.report.Read(settings.after, /*observe=*/true));
  const auto report = Report::OfDiff(before, after);
  if (report.node_pairs.empty())
    Say("warning: the two captures used no node in common, so nothing was compared");
  return settings.report.Print(report, {"change", "error"});
}

}  // namespace

Action Diff(Options& options) {
  auto settings = std::make_shared<DiffSettings>();
  options.Required("OLD", "", &settings->before, "The earlier trace");
  options.Required("NEW", "", &settings->after, "The later trace");
  options.Flag("--calls", &settings->calls,
               "Compare what the program asked, instead of what the device said");
  settings->report.Declare(
      options, {"text", "json", "junit", "html"},
      "What makes the exit status 1: change,error (the default), a kind of change such as control, "
      "driver-error, application-error, warning, known or never");
  options.Example("diff before.tape after.tape");
  return [settings](const Words&) { return StatusOrTrouble(Run(*settings)); };
}

}  // namespace v4l2tape::cli
