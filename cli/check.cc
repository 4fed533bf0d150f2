#include <iostream>

#include "base/status.h"
#include "cli/report_options.h"

namespace v4l2tape::cli {
namespace {

struct CheckSettings {
  ReportOptions report;
  std::string path;
  std::string party;
  bool list_rules = false;
  bool list_deviations = false;
};

absl::StatusOr<int> Run(const CheckSettings& settings) {
  const std::string& format = settings.report.format;
  const std::string party = settings.party == "both" ? "" : settings.party;
  const bool listing = settings.list_rules || settings.list_deviations;
  if (listing ? format == "junit" || format == "html" : format == "markdown") {
    return absl::InvalidArgumentError(absl::StrCat("--format=", format,
                                                   listing ? " is not" : " is only",
                                                   " for --list-rules or --list-known"));
  }
  if (settings.list_rules && settings.list_deviations)
    return absl::InvalidArgumentError("give --list-rules or --list-known, not both");
  if (listing) {
    std::cout << (settings.list_rules ? RuleList(format, party) : DeviationList(format));
    RETURN_IF_ERROR(FlushOutput());
    return 0;
  }
  if (settings.path.empty())
    return absl::InvalidArgumentError("TRACE is required\nSee: v4l2-tape check --help");
  for (const std::string& word : settings.report.fail_on) {
    if (party == "driver" ? word == "application-error"
                          : party == "application" && (word == "driver-error" || word == "known")) {
      return absl::InvalidArgumentError(
          absl::StrCat("--party=", party, " leaves out what --fail-on=", word, " asks about"));
    }
  }
  ASSIGN_OR_RETURN(const Capture capture, settings.report.Read(settings.path, /*observe=*/false));
  Report report = Report::OfCheck(capture);
  if (!party.empty()) report.KeepOnly(party);
  return settings.report.Print(std::move(report), {"error"});
}

}  // namespace

Action Check(Options& options) {
  auto settings = std::make_shared<CheckSettings>();
  options.Optional("TRACE", "", &settings->path, "The trace to check");
  settings->report.Declare(options, {"text", "json", "junit", "html", "markdown"},
                           "What makes the exit status 1: error (the default), driver-error, "
                           "application-error, warning, known or never");
  options.Choice("--party", {"both", "driver", "application"}, &settings->party,
                 "Report only the findings about this party");
  options.Flag("--list-rules", &settings->list_rules,
               "Print the rules instead, as text, json or markdown");
  options.Flag("--list-known", &settings->list_deviations,
               "Print the known deviations of mainline drivers instead, in the same forms");
  options.Example("check --party=driver cam.tape");
  return [settings](const Words&) { return StatusOrTrouble(Run(*settings)); };
}

}  // namespace v4l2tape::cli
