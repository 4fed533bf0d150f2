// Writes the report as one self-contained HTML file, with no JavaScript or external resources.

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "base/status.h"
#include "differ/graph_svg.h"
#include "differ/html.h"
#include "differ/report.h"
#include "differ/trace_sections.h"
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
.known { background: var(--line); }
img, svg { max-width: 100%; height: auto; }
svg rect { fill: Canvas; stroke: CanvasText; } svg text { fill: CanvasText; text-anchor: middle; font-size: 13px; }
svg path { fill: none; stroke: CanvasText; stroke-width: 1.5; } svg .off { stroke-dasharray: 4 4; opacity: .6; }
svg .only rect, svg path.only { stroke: #e60; stroke-width: 3; }
section { border-bottom: 1px solid var(--line); padding: .7em 0; overflow-wrap: anywhere; }
section:target { outline: 2px solid #38d; outline-offset: 4px; }
section p { margin: .2em 0; } h3 { font-size: 1em; margin: 0; }
h3 span { font-weight: normal; padding: .1em .5em; margin-left: .4em; border-radius: .3em; }
summary { cursor: pointer; margin: .3em 0; }
pre { font-size: 12px; white-space: pre-wrap; margin: 0; padding: .2em .4em .2em 9ch; text-indent: -9ch; border-top: 1px solid #8882; }
.timeline { display: block; margin-top: .6em; } .timeline text { text-anchor: start; }
.timeline .middle { text-anchor: middle; } .timeline .note, .timeline .scale { font-size: 11px; opacity: .7; }
.timeline a text { fill: LinkText; text-decoration: underline; }
.timeline path { stroke: none; } .timeline .pale { opacity: .4; }
.timeline .rule { stroke: var(--line); stroke-width: 1; } .timeline .tick { stroke: #888; stroke-width: 1; }
.timeline .level { stroke: CanvasText; stroke-width: 1; stroke-dasharray: 5 4; }
.timeline .interval { fill: #38d; } .timeline .held { fill: #86c; } .timeline .delay { fill: #a86; } .timeline .bytes { fill: #399; }
.timeline .dropped, .timeline .bad, .timeline .error { fill: #d33; } .timeline .warning { fill: #e90; }
.timeline .known { fill: #888; } .timeline .beyond { fill: CanvasText; }
.timeline .tip { fill: transparent; } .timeline .tip:hover { fill: var(--line); }
</style>
)";

using html::Cell;
using html::Row;
using html::Table;
using html::Tag;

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
  std::string page;
  for (const auto& [device, text] : rows) {
    page +=
        Tag("h2", "Changes on " + device) + Table(Row(Tag("th", "", "narrow") + Tag("th", "What") +
                                                      Tag("th", "Old") + Tag("th", "New")) +
                                                  text);
  }
  return page;
}

// Names the driver and the card of each node that the trace used.
std::string DevicesText(const Capture& capture) {
  constexpr size_t kMostNamed = 6;
  std::string text;
  size_t count = 0;
  for (const auto& [path, node] : capture.nodes) {
    if (node.driver.empty() || ++count > kMostNamed) continue;
    absl::StrAppend(&text, "; ", Printable(path), " is ", node.driver, ", \"", node.card, "\"");
  }
  return count > kMostNamed ? absl::StrCat(text, "; and ", count - kMostNamed, " more") : text;
}

std::string DoubtsHtml(const std::vector<std::string>& doubts) {
  std::string items;
  for (const std::string& doubt : doubts) items += Tag("li", doubt);
  return items.empty() ? "" : Tag("h2", "Not counted as changes") + "<ul>" + items + "</ul>\n";
}

// The findings, the changes and the streams.
std::string ResultsHtml(const Report& report) {
  if (!report.is_diff()) {
    const TraceSections only(*report.captures[0], "", report.findings);
    return only.FindingsHtml("Findings") + StreamsHtml(only);
  }
  const TraceSections before(*report.captures[0], "old", report.fixed);
  const TraceSections after(*report.captures[1], "new", report.findings);
  return absl::StrCat(after.FindingsHtml("New findings"), ChangesHtml(report.changes),
                      DoubtsHtml(report.timing_doubts), before.FindingsHtml("Fixed findings"),
                      StreamsHtml(before, after, report.node_pairs));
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
    captures +=
        Cell(CaptureText(*capture),
             absl::StrCat(capture->events, " events",
                          capture->trace->truncated() ? ", truncated" : "", DevicesText(*capture)));
  }
  std::string page =
      absl::StrCat(kHead, Tag("title", title), Tag("h1", title), Tag("p", report.Totals()),
                   Table(Row(headings) + Row(captures)), ResultsHtml(report));
  for (const auto& [was, now] : report.node_pairs) page += NodeHtml(report, {was, now});
  for (const auto& [path, node] : report.captures[0]->observations->nodes()) {
    if (!report.is_diff()) page += NodeHtml(report, {path});
  }
  return page + "</html>\n";
}

}  // namespace v4l2tape
