// The result of `check` or `diff`, and its output as text, JSON, JUnit XML or HTML.

#ifndef V4L2_TAPE_DIFFER_REPORT_H_
#define V4L2_TAPE_DIFFER_REPORT_H_

#include <functional>
#include <string>
#include <vector>

#include "differ/capture.h"
#include "differ/changes.h"
#include "differ/deviations.h"

namespace v4l2tape {

struct Report {
  // The captures must outlive the report.
  static Report OfCheck(const Capture& capture);
  static Report OfDiff(const Capture& before, const Capture& after);

  bool is_diff() const { return captures.size() == 2; }

  void Suppress(const std::function<bool(const Finding&)>& unwanted);
  // Leaves out the findings about the other party. They do not count as suppressed.
  void KeepOnly(const std::string& party);

  // Whether the finding, the change or the whole report makes the run fail according to `fail_on`,
  // which holds severities, "known", "change", and kinds of change.
  bool Fails(const Finding& finding) const;
  bool Fails(const Change& change) const;
  bool Fails() const;

  // Returns a summary such as "2 errors, 1 warning".
  std::string Totals() const;

  std::vector<const Capture*> captures;
  // The old and new path of each node that both captures used.
  std::vector<std::pair<std::string, std::string>> node_pairs;
  std::vector<Change> changes;
  std::vector<std::string> timing_doubts;  // See TimingDoubts. They never fail a run.
  std::vector<Finding> findings;           // For a diff, only the findings that are new.
  std::vector<Finding> fixed;
  size_t suppressed = 0;
  std::vector<std::string> fail_on;
};

// Returns a description such as "Linux 6.12.3: v4l2-ctl --all", made printable and truncated.
std::string CaptureText(const Capture& capture);

std::string TextReport(const Report& report);
std::string JsonReport(const Report& report);
std::string JunitReport(const Report& report);
std::string HtmlReport(const Report& report);

// Describes a known deviation in one line, with its place in the kernel's source.
std::string DeviationText(const Deviation& deviation);

// `format` is text, json or markdown. An empty `party` lists the rules for both.
std::string RuleList(const std::string& format, const std::string& party = "");
std::string DeviationList(const std::string& format);

// Escapes text for XML or HTML. The text must already be printable ASCII.
std::string EscapeMarkup(const std::string& text);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_REPORT_H_
