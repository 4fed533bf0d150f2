#include "cli/report_options.h"

#include <algorithm>
#include <iostream>

#include "absl/strings/str_join.h"
#include "base/status.h"
#include "differ/suppression.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape::cli {

void ReportOptions::Declare(Options& options, const Words& formats,
                            const std::string& fail_on_help) {
  options.Choice("--format", formats, &format, "The form of the report");
  options.List("--fail-on", "WHAT", &fail_on, fail_on_help);
  options.List("--suppress", "RULE", &suppress,
               "Leave out the findings of these rules; * matches anything");
  options.List("--baseline", "FILE", &baselines,
               "Leave out the findings in this earlier JSON report", /*split=*/false);
}

absl::StatusOr<Capture> ReportOptions::Read(const std::string& path, bool observe) const {
  ASSIGN_OR_RETURN(Capture capture, Capture::Read(path, observe || format == "html"));
  if (capture.trace->truncated()) WarnOfTruncation(path);
  if (capture.gaps != 0) {
    Say(absl::StrCat("warning: ", path, " has ", Counted(capture.gaps, "gap"),
                     "; no conclusion is drawn across a gap"));
  }
  if (observe && capture.observed_until != 0) {
    Say(absl::StrCat("warning: the answers in ", path, " are compared only up to event ",
                     capture.observed_until));
  }
  if (observe && capture.observations->overflowed()) {
    Say("warning: " + path + " has too many distinct requests; the later ones are not compared");
  }
  return capture;
}

absl::Status ReportOptions::Apply(Report& report, const Words& usual) const {
  Words known = {"error", "driver-error", "application-error", "warning", "known", "never"};
  if (report.is_diff()) {
    known.emplace_back("change");
    known.insert(known.end(), kChangeKinds.begin(), kChangeKinds.end());
  }
  for (const std::string& word : fail_on) {
    if (std::count(known.begin(), known.end(), word) != 0) continue;
    return absl::InvalidArgumentError(
        absl::StrCat("--fail-on takes ", absl::StrJoin(known, ", "), "; not ", Printable(word)));
  }
  report.fail_on = fail_on.empty() ? usual : fail_on;
  ASSIGN_OR_RETURN(const Suppression suppression, Suppression::Create(suppress, baselines));
  report.Suppress(suppression);
  return absl::OkStatus();
}

absl::StatusOr<int> ReportOptions::Print(Report report, const Words& usual) const {
  RETURN_IF_ERROR(Apply(report, usual));
  for (const std::string& doubt : report.timing_doubts) Say("note: " + doubt);
  std::cout << (format == "json"    ? JsonReport
                : format == "junit" ? JunitReport
                : format == "html"  ? HtmlReport
                                    : TextReport)(report);
  RETURN_IF_ERROR(FlushOutput());
  return report.Fails() ? 1 : 0;
}

}  // namespace v4l2tape::cli
