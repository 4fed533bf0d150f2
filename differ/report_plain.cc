// Reports as text, JSON and JUnit XML, and the lists of rules and known deviations.

#include <nlohmann/json.hpp>

#include "absl/strings/str_format.h"
#include "differ/report.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using Json = nlohmann::ordered_json;

std::string FindingText(const Finding& finding) {
  const Rule& rule = *finding.rule;
  return absl::StrCat(
      finding.Label(), " ", rule.id, "  ", finding.device, "  event ", finding.event, "  ",
      finding.ioctl, finding.count > 1 ? absl::StrCat("  (", finding.count, " times)") : "", "\n  ",
      finding.message, "\n  party: ", rule.party, "; spec: ", rule.Spec(), "\n",
      finding.known != nullptr ? "  " + DeviationText(*finding.known) + "\n" : "");
}

Json DeviationJson(const Deviation& deviation) {
  return {{"driver", deviation.driver},
          {"rule", deviation.rule},
          {"kernels", deviation.KernelsText()},
          {"source", deviation.Source()},
          {"summary", deviation.summary}};
}

Json FindingsJson(const std::vector<Finding>& findings) {
  Json list = Json::array();
  for (const Finding& finding : findings) {
    const Rule& rule = *finding.rule;
    list.push_back({{"rule", rule.id},
                    {"severity", rule.severity},
                    {"party", rule.party},
                    {"ioctl", finding.ioctl},
                    {"device", finding.device},
                    {"event", finding.event},
                    {"count", finding.count},
                    {"message", finding.message},
                    {"spec", rule.Spec()}});
    if (finding.known != nullptr) list.back()["known"] = DeviationJson(*finding.known);
  }
  return list;
}

struct Suite {
  void Add(const std::string& group, const std::string& name, bool fails,
           const std::string& message, const std::string& text, const Deviation* known = nullptr) {
    ++tests;
    failures += fails ? 1 : 0;
    absl::StrAppend(&cases, "    <testcase classname=\"", EscapeMarkup(group), "\" name=\"",
                    EscapeMarkup(name), "\">");
    if (fails) {
      absl::StrAppend(&cases, "<failure message=\"", EscapeMarkup(message), "\">",
                      EscapeMarkup(text), "</failure>");
    } else if (!text.empty()) {
      if (known != nullptr) {
        ++skipped;
        absl::StrAppend(&cases, "<skipped message=\"", EscapeMarkup(DeviationText(*known)), "\"/>");
      }
      absl::StrAppend(&cases, "<system-out>", EscapeMarkup(text), "</system-out>");
    }
    cases += "</testcase>\n";
  }

  std::string cases;
  int tests = 0;
  int failures = 0;
  int skipped = 0;
};

}  // namespace

std::string TextReport(const Report& report) {
  std::string text;
  if (report.is_diff()) {
    text = absl::StrCat("old: ", CaptureText(*report.captures[0]),
                        "\nnew: ", CaptureText(*report.captures[1]), "\n");
  }
  std::string device;
  for (const Change& change : report.changes) {
    if (std::exchange(device, change.device) != change.device) {
      text += "\n" + device;
      for (const auto& [was, now] : report.node_pairs) {
        if (Printable(now) == device && was != now) text += " (was " + Printable(was) + ")";
      }
      text += "\n";
    }
    absl::StrAppendFormat(&text, "  %-9s %s\n", change.verb, change.Message());
  }
  for (const auto& [heading, findings] :
       {std::pair("New findings", &report.findings), {"Fixed findings", &report.fixed}}) {
    if (report.is_diff() && !findings->empty()) absl::StrAppend(&text, "\n", heading, "\n");
    for (const Finding& finding : *findings) text += FindingText(finding);
  }
  return absl::StrCat(text, text.empty() ? "" : "\n", report.Totals(), "\n");
}

std::string JsonReport(const Report& report) {
  Json json;
  if (report.is_diff()) {
    Json& changes = json["changes"] = Json::array();
    for (const Change& change : report.changes) {
      changes.push_back({{"kind", change.kind},
                         {"change", change.verb},
                         {"device", change.device},
                         {"subject", change.subject},
                         {"where", change.place},
                         {"count", change.count},
                         {"old", change.before},
                         {"new", change.after},
                         {"message", absl::StrCat(change.verb, " ", change.Message())}});
    }
    json["new_findings"] = FindingsJson(report.findings);
    json["fixed_findings"] = FindingsJson(report.fixed);
  } else {
    json["findings"] = FindingsJson(report.findings);
  }
  json["suppressed"] = report.suppressed;
  return json.dump(1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n";
}

std::string JunitReport(const Report& report) {
  Suite suite;
  for (const Change& change : report.changes) {
    const std::string text = absl::StrCat(change.verb, " ", change.Message());
    suite.Add(change.device, text, report.Fails(change), text, text);
  }
  for (const Finding& finding : report.findings) {
    suite.Add(finding.device, absl::StrCat(finding.rule->id, " ", finding.ioctl),
              report.Fails(finding), finding.message, FindingText(finding), finding.known);
  }
  for (const Finding& finding : report.fixed) {
    suite.Add(finding.device, absl::StrCat("fixed ", finding.rule->id, " ", finding.ioctl), false,
              "", FindingText(finding));
  }
  // Some CI systems take an empty suite for a broken one.
  if (suite.tests == 0) suite.Add("v4l2-tape", report.Totals(), false, "", "");
  const std::string counts =
      absl::StrCat("tests=\"", suite.tests, "\" failures=\"", suite.failures, "\"");
  return absl::StrCat("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites ", counts,
                      ">\n  <testsuite name=\"v4l2-tape ", report.is_diff() ? "diff " : "check ",
                      EscapeMarkup(Printable(report.captures.back()->path)), "\" ", counts,
                      suite.skipped != 0 ? absl::StrCat(" skipped=\"", suite.skipped, "\"") : "",
                      ">\n", suite.cases, "  </testsuite>\n</testsuites>\n");
}

std::string RuleList(const std::string& format, const std::string& party) {
  std::string text = format == "markdown" ? "| Rule | Severity | Party | Finds | Kernels | Page "
                                            "|\n| --- | --- | --- | --- | --- | --- |\n"
                                          : "";
  Json list = Json::array();
  for (const auto& [id, rule] : AllRules()) {
    if (!party.empty() && rule->party != party) continue;
    list.push_back({{"rule", id},
                    {"severity", rule->severity},
                    {"party", rule->party},
                    {"summary", rule->summary},
                    {"kernels", rule->kernels.Text()},
                    {"spec", rule->Spec()}});
    text += format == "markdown"
                ? absl::StrFormat("| `%s` | %s | %s | %s | %s | %s |\n", id, rule->severity,
                                  rule->party, rule->summary, rule->kernels.Text(), rule->page)
                : absl::StrFormat("%-38s %-8s %-12s %s (%s)\n", id, rule->severity, rule->party,
                                  rule->summary, rule->page);
  }
  return format == "json" ? Json{{"rules", list}}.dump(1) + "\n" : text;
}

std::string DeviationList(const std::string& format) {
  std::string text = format == "markdown" ? "| Driver | Rule | Kernels | When | Where, under "
                                            "`drivers/` |\n| --- | --- | --- | --- | --- |\n"
                                          : "";
  Json list = Json::array();
  for (const Deviation& each : AllDeviations()) {
    list.push_back(DeviationJson(each));
    text +=
        format == "markdown"
            ? absl::StrFormat("| %s | `%s` | %s | %s | `%s` in `%s` |\n", each.driver, each.rule,
                              each.KernelsText(), each.summary, each.function, each.file)
            : absl::StrFormat("%-16s %-30s %-10s %s (%s)\n", each.driver, each.rule,
                              each.KernelsText(), each.summary, each.Source());
  }
  return format == "json" ? Json{{"deviations", list}}.dump(1) + "\n" : text;
}

}  // namespace v4l2tape
