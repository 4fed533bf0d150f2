// Writes the report as one self-contained HTML file, with no JavaScript or external resources.

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "base/status.h"
#include "differ/graph_svg.h"
#include "differ/report.h"
#include "pixels/picture.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr char kHead[] = R"(<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark; --line: #8884; --red: #d334; --green: #2a54; --amber: #ea14; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 80em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; margin-bottom: 0; } h2 { font-size: 1.15em; margin: 1.8em 0 .5em; }
table { border-collapse: collapse; width: 100%; table-layout: fixed; }
th, td { text-align: left; vertical-align: top; padding: .35em .6em; border-bottom: 1px solid var(--line); overflow-wrap: anywhere; }
small { opacity: .7; display: block; } .narrow { width: 6.5em; }
.old, .error { background: var(--red); } .new { background: var(--green); } .warning { background: var(--amber); }
img, svg { max-width: 100%; height: auto; }
svg rect { fill: Canvas; stroke: CanvasText; } svg text { fill: CanvasText; text-anchor: middle; font-size: 13px; }
svg path { fill: none; stroke: CanvasText; stroke-width: 1.5; } svg .off { stroke-dasharray: 4 4; opacity: .6; }
svg .only rect, svg path.only { stroke: #e60; stroke-width: 3; }
</style>
)";

// Tag and Cell escape their text, so that strings from a trace cannot inject markup.
std::string Tag(const std::string& name, const std::string& text,
                const std::string& css_class = "") {
  return absl::StrCat("<", name, css_class.empty() ? "" : " class=\"" + css_class + "\"", ">",
                      EscapeMarkup(text), "</", name, ">");
}

std::string Cell(const std::string& text, const std::string& note,
                 const std::string& css_class = "") {
  return absl::StrCat("<td class=\"", css_class, "\">", EscapeMarkup(text),
                      note.empty() ? "" : Tag("small", note), "</td>");
}

std::string Row(const std::string& cells) { return "<tr>" + cells + "</tr>\n"; }
std::string Table(const std::string& rows) { return "<table>" + rows + "</table>\n"; }

std::string FindingsHtml(const std::string& heading, const std::vector<Finding>& findings) {
  if (findings.empty()) return "";
  std::string rows = Row(Tag("th", "Severity", "narrow") + Tag("th", "Rule") + Tag("th", "Where") +
                         "<th colspan=\"2\">What</th>");
  for (const Finding& finding : findings) {
    const Rule& rule = *finding.rule;
    rows += Row(absl::StrCat(
        Cell(finding.Label(), rule.party, finding.Label()), Cell(rule.id, rule.Spec()),
        Cell(finding.device + " " + finding.ioctl,
             absl::StrCat("event ", finding.event,
                          finding.count > 1 ? absl::StrCat(", ", finding.count, " times") : "")),
        "<td colspan=\"2\">", EscapeMarkup(finding.message),
        finding.known != nullptr ? Tag("small", DeviationText(*finding.known)) : "", "</td>"));
  }
  return Tag("h2", heading) + Table(rows);
}

std::string ChangesHtml(const std::vector<Change>& changes) {
  std::map<std::string, std::string> rows;
  for (const Change& change : changes) {
    rows[change.device] += Row(absl::StrCat(
        Cell(change.verb, ""),
        Cell(change.subject,
             absl::StrCat(change.place, change.count > 1
                                            ? absl::StrCat(", and ", change.count - 1, " more")
                                            : "")),
        Cell(change.before, "", change.before.empty() ? "" : "old"),
        Cell(change.after, "", change.after.empty() ? "" : "new")));
  }
  std::string html;
  for (const auto& [device, text] : rows) {
    html +=
        Tag("h2", "Changes on " + device) + Table(Row(Tag("th", "", "narrow") + Tag("th", "What") +
                                                      Tag("th", "Old") + Tag("th", "New")) +
                                                  text);
  }
  return html;
}

absl::StatusOr<std::string> Thumbnail(const Capture& capture, const SampleFrame& sample) {
  constexpr uint32_t kWidest = 640;
  std::vector<std::string> planes;
  for (const pb::Frame& plane : sample.planes) {
    if (plane.blob() == 0) return absl::NotFoundError("its bytes are not in the trace");
    ASSIGN_OR_RETURN(planes.emplace_back(), capture.trace->ReadBlob(plane.blob()));
  }
  ASSIGN_OR_RETURN(Picture picture, DecodeFrame(sample.image, planes));
  const uint32_t shrink = (std::max(picture.width, picture.height) + kWidest - 1) / kWidest;
  return EncodePng(
      picture.Scaled(std::max(picture.width / shrink, 1U), std::max(picture.height / shrink, 1U)));
}

std::string FrameCell(const Capture& capture, const NodeObservations& node) {
  if (!node.sample) return Cell("No frame", "");
  const std::string name = node.sample->image.Name();
  const absl::StatusOr<std::string> png = Thumbnail(capture, *node.sample);
  if (!png.ok()) return Cell(name, Printable(std::string(png.status().message())));
  return absl::StrCat("<td><img alt=\"The first frame\" src=\"data:image/png;base64,",
                      absl::Base64Escape(*png), "\">", Tag("small", name), "</td>");
}

// `paths` has the node's path in each capture.
std::string NodeHtml(const Report& report, const std::vector<std::string>& paths) {
  std::vector<const NodeObservations*> nodes;
  nodes.reserve(paths.size());
  for (size_t i = 0; i < paths.size(); ++i)
    nodes.push_back(&report.captures[i]->observations->nodes().at(paths[i]));
  std::string frames;
  std::string graphs;
  bool any_frame = false;
  bool any_graph = false;
  for (size_t i = 0; i < nodes.size(); ++i) {
    any_frame |= nodes[i]->sample.has_value();
    any_graph |= !nodes[i]->topology.links.empty();
    frames += FrameCell(*report.captures[i], *nodes[i]);
    graphs += "<td>" +
              GraphSvg(nodes[i]->topology, report.is_diff() ? &nodes[1 - i]->topology : nullptr) +
              "</td>";
  }
  const std::string path = Printable(paths.back());
  return absl::StrCat(any_frame ? Tag("h2", "First frame of " + path) + Table(Row(frames)) : "",
                      any_graph
                          ? Tag("h2", "Media graph of " + path) + Table(Row(graphs)) +
                                Tag("small", "Data flows to the right. Dashed links are disabled.")
                          : "");
}

}  // namespace

std::string HtmlReport(const Report& report) {
  const std::string title = report.is_diff() ? "v4l2-tape diff" : "v4l2-tape check";
  std::string headings;
  std::string captures;
  for (const Capture* capture : report.captures) {
    headings += Tag("th", absl::StrCat(!report.is_diff()  ? ""
                                       : headings.empty() ? "Old: "
                                                          : "New: ",
                                       Printable(capture->path)));
    captures += Cell(
        CaptureText(*capture),
        absl::StrCat(capture->events, " events", capture->trace->truncated() ? ", truncated" : ""));
  }
  std::string html =
      absl::StrCat(kHead, Tag("title", title), Tag("h1", title), Tag("p", report.Totals()),
                   Table(Row(headings) + Row(captures)),
                   FindingsHtml(report.is_diff() ? "New findings" : "Findings", report.findings),
                   ChangesHtml(report.changes), FindingsHtml("Fixed findings", report.fixed));
  for (const auto& [was, now] : report.node_pairs) html += NodeHtml(report, {was, now});
  for (const auto& [path, node] : report.captures[0]->observations->nodes()) {
    if (!report.is_diff()) html += NodeHtml(report, {path});
  }
  return html + "</html>\n";
}

}  // namespace v4l2tape
