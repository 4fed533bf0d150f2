#include "cli/bisect.h"

#include <algorithm>

#include "base/status.h"

namespace v4l2tape::cli {
namespace {

Words UsualFailures() { return {"change", "error"}; }

// Says why the report does not compare a device with itself, or returns "".
std::string OtherDevice(const Report& report) {
  if (report.node_pairs.empty()) return "no --device is a node that the trace used";
  for (const auto& [old_path, new_path] : report.node_pairs) {
    const std::string& was = report.captures[0]->nodes.at(old_path).driver;
    const std::string& now = report.captures[1]->nodes.at(new_path).driver;
    if (!was.empty() && !now.empty() && was != now)
      return absl::StrCat(new_path, " belongs to ", now, ", and the trace is of ", was);
  }
  return "";
}

// Names the first thing in the report that fails the run, or returns "".
std::string FirstFailure(const Report& report) {
  for (const Finding& finding : report.findings) {
    if (report.Fails(finding))
      return absl::StrCat(finding.device, " now breaks ", finding.rule->id);
  }
  for (const Change& change : report.changes) {
    if (report.Fails(change))
      return absl::StrCat(change.device, " ", change.verb, " ", change.Message());
  }
  return "";
}

}  // namespace

int Verdict(BisectStatus status, const std::string& reason) {
  Say((status == kBisectGood   ? "good: "
       : status == kBisectBad  ? "bad: "
       : status == kBisectSkip ? "cannot be judged: "
                               : "stopping the bisection: ") +
      reason);
  return status;
}

absl::StatusOr<Bisection> Bisection::Create(const ReportOptions& options,
                                            const std::string& trace) {
  ASSIGN_OR_RETURN(Capture recording, options.Read(trace, /*observe=*/true));
  Report empty{.captures = {&recording, &recording}};
  RETURN_IF_ERROR(options.Apply(empty, UsualFailures()));
  return Bisection(options, std::move(recording));
}

int Bisection::Judge(const absl::StatusOr<DriveResult>& result, const std::string& driven) const {
  const absl::StatusOr<int> status = result.ok() ? Compare(*result, driven) : result.status();
  if (status.ok()) return *status;
  return Verdict(absl::IsUnavailable(status.status()) ? kBisectSkip : kBisectStop,
                 std::string(status.status().message()));
}

absl::StatusOr<int> Bisection::Compare(const DriveResult& result, const std::string& driven) const {
  if (!result.unavailable.empty()) return Verdict(kBisectSkip, result.unavailable);
  ASSIGN_OR_RETURN(const Capture now, options_.Read(driven, /*observe=*/true));
  Report report = Report::OfDiff(recording_, now);
  if (const std::string other = OtherDevice(report); !other.empty())
    return Verdict(kBisectSkip, other);
  // Every node that --device names is there, so these are about others.
  std::erase_if(report.changes, [](const Change& change) { return change.kind == "node"; });
  RETURN_IF_ERROR(options_.Print(report, UsualFailures()).status());
  RETURN_IF_ERROR(options_.Apply(report, UsualFailures()));

  std::string failure = FirstFailure(report);
  if (failure.empty() && result.lost_transfers && report.Fails(Change{.kind = "answer"}))
    failure = "a dequeue, a read or a write failed that succeeded in the recording";
  if (failure.empty() && result.stalled) {
    failure = "the driver did not answer where the recorded one did";
    if (!report.Fails(Change{.kind = "timing"}))
      return Verdict(kBisectSkip, failure + ", and --fail-on names neither change nor timing");
  }
  if (!failure.empty()) {
    return result.incomplete.empty() ? Verdict(kBisectBad, failure)
                                     : Verdict(kBisectSkip, failure + "; but " + result.incomplete);
  }
  if (!report.timing_doubts.empty() &&
      std::count(report.fail_on.begin(), report.fail_on.end(), "timing") != 0) {
    return Verdict(kBisectSkip, report.timing_doubts.front());
  }
  return Verdict(kBisectGood, report.changes.empty() && report.findings.empty()
                                  ? "the driver answered as in the trace"
                                  : "nothing differs that --fail-on counts");
}

}  // namespace v4l2tape::cli
