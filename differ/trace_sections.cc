#include "differ/trace_sections.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "differ/html.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape {
namespace trace_sections {

using html::Tag;

// The calls of later findings are folded away, so that the list can be taken in at a glance.
constexpr size_t kUnfoldedFindings = 2;

std::string Figures(const Timeline& timeline) {
  const TimelineColumn whole = timeline.Whole();
  std::vector<std::string> parts = {Counted(whole.frames, "frame")};
  if (whole.interval_sum > 0) {
    parts.back() +=
        absl::StrFormat(" at %.1f/s", static_cast<double>(whole.intervals) / whole.interval_sum);
  }
  if (timeline.has_timestamps) parts.push_back(absl::StrCat(whole.dropped, " dropped"));
  if (whole.bad != 0) parts.push_back(absl::StrCat(whole.bad, " marked bad"));
  if (!whole.interval.empty()) {
    parts.push_back(absl::StrCat("intervals from ", SecondsText(whole.interval.least), " to ",
                                 SecondsText(whole.interval.most)));
  }
  if (timeline.buffers != 0) parts.push_back(Counted(timeline.buffers, "buffer"));
  return absl::StrJoin(parts, ", ");
}

std::string Circumstances(const Timeline& timeline) {
  const TimelineColumn& first = timeline.columns.front();
  std::string text =
      absl::StrCat("Events ", timeline.first_event, " to ", timeline.last_event, ".");
  if (first.frames != 0 && first.first_event != timeline.first_event)
    text += " The first frame came after " + SecondsText(first.time - timeline.start) + ".";
  if (!timeline.stop) {
    text += " The trace does not show its end.";
  } else if (first.frames == 0) {
    text += " It was stopped after " + SecondsText(*timeline.stop - timeline.start) + ".";
  } else {
    text += " It was stopped " + SecondsText(std::max(*timeline.stop - timeline.last_frame, 0.0)) +
            " after the last frame.";
  }
  if (timeline.frames_per_column > 1) {
    absl::StrAppend(&text, " Each bar covers ", timeline.frames_per_column,
                    " frames: it is solid up to their least value, and pale up to their greatest.");
  }
  return text;
}

std::string Section(const std::string& streams) {
  if (streams.empty()) return "";
  return "<h2 id=\"streams\">Streams</h2>" +
         Tag("small", "Point at a bar for its figures. A triangle marks one that is cut off.") +
         streams;
}

}  // namespace trace_sections

TraceSections::TraceSections(const Capture& capture, std::string side,
                             const std::vector<Finding>& findings)
    : side_(std::move(side)), findings_(findings), calls_(findings) {
  for (const Finding& finding : findings) {
    const size_t number = marks_.size() + 1;
    marks_.push_back({absl::StrCat(number, ". ", finding.rule->id),
                      absl::StrCat(side_ == "old" ? "fixed-" : "finding-", number),
                      finding.Label()});
  }
  TimelineBuilder builder(capture.trace->files(), findings);
  capture.trace->Rewind();
  reading_ = capture.trace->ForEach([&](const pb::Event& event, uint64_t number) {
    builder.Add(event, number);
    calls_.Add(event, number);
  });
  timelines_ = builder.Finish();
}

std::string TraceSections::StreamAnchor(size_t index) const {
  return absl::StrCat(side_, side_.empty() ? "" : "-", "stream-", index + 1);
}

std::string TraceSections::FindingsHtml(const std::string& heading) const {
  if (findings_.empty()) return "";
  std::string text = html::Tag("h2", heading);
  for (size_t i = 0; i < findings_.size(); ++i) text += FindingHtml(i);
  return text;
}

std::string TraceSections::FindingHtml(size_t index) const {
  using html::Tag;
  const Finding& finding = findings_[index];
  const Rule& rule = *finding.rule;
  const bool known = finding.known != nullptr;
  std::string where = EscapeMarkup(
      absl::StrCat(finding.device, ", ", finding.ioctl, ", event ", finding.event,
                   finding.count > 1 ? absl::StrCat(", the first of ", finding.count) : "",
                   ". Specification: ", rule.Spec(), "."));
  for (size_t i = 0; i < timelines_.shown.size(); ++i) {
    if (timelines_.shown[i].Whole().findings.contains(index))
      where += " " + html::Link(StreamAnchor(i), absl::StrCat("Stream ", i + 1));
  }
  std::string calls;
  for (const NearbyCalls::Call& call : calls_.Of(index))
    calls += Tag("pre", call.text, call.event == finding.event ? finding.Label() : "");
  if (!calls.empty()) {
    const bool unfolded = index < trace_sections::kUnfoldedFindings && !known && side_ != "old";
    calls = absl::StrCat(unfolded ? "<details open>" : "<details>",
                         Tag("summary", "The calls around it"), calls, "</details>");
  }
  return absl::StrCat(
      "<section class=\"finding\" id=\"", marks_[index].anchor, "\"><h3>",
      EscapeMarkup(marks_[index].label), " ",
      Tag("span", known ? "known deviation" : rule.party + " " + rule.severity, finding.Label()),
      "</h3>", Tag("p", finding.message), known ? Tag("p", DeviationText(*finding.known)) : "",
      "<small>", where, "</small>", calls, "</section>\n");
}

std::string TraceSections::StreamHtml(size_t index, double interval_scale) const {
  using html::Tag;
  const Timeline& timeline = timelines_.shown[index];
  const std::string name = side_.empty()    ? "Stream "
                           : side_ == "old" ? "Old stream "
                                            : "New stream ";
  return absl::StrCat(
      "<section class=\"stream\" id=\"", StreamAnchor(index), "\">",
      Tag("h3", absl::StrCat(name, index + 1, ": ", timeline.device, " ", timeline.queue, " ",
                             timeline.format)),
      Tag("p", trace_sections::Figures(timeline)),
      Tag("small", trace_sections::Circumstances(timeline)),
      timeline.columns.front().frames != 0 ? TimelineSvg(timeline, interval_scale, marks_) : "",
      "</section>\n");
}

std::string TraceSections::OmissionsHtml() const {
  const std::string trace = side_.empty() ? "The trace" : "The " + side_ + " trace";
  std::string text;
  if (timelines_.left_out != 0) {
    text =
        html::Tag("p", absl::StrCat(trace, " has ", Counted(timelines_.left_out, "more stream"),
                                    ". Those shown are the ones with findings, and the longest."));
  }
  if (reading_.ok()) return text;
  return text + html::Tag("p",
                          absl::StrCat(trace, " could not be read again to its end: ",
                                       Printable(std::string(reading_.message()))),
                          "error");
}

std::string StreamsHtml(const TraceSections& only) {
  const std::vector<Timeline>& all = only.timelines().shown;
  std::string text;
  for (size_t i = 0; i < all.size(); ++i) text += only.StreamHtml(i, IntervalScale(all[i]));
  return trace_sections::Section(text + only.OmissionsHtml());
}

std::string StreamsHtml(const TraceSections& before, const TraceSections& after,
                        const std::vector<std::pair<std::string, std::string>>& node_pairs) {
  const std::vector<Timeline>& olds = before.timelines().shown;
  const std::vector<Timeline>& news = after.timelines().shown;
  const auto alike = [&](const Timeline& was, const Timeline& now) {
    return was.queue == now.queue &&
           std::any_of(node_pairs.begin(), node_pairs.end(), [&](const auto& pair) {
             return Printable(pair.first) == was.device && Printable(pair.second) == now.device;
           });
  };
  std::vector<bool> drawn(olds.size());
  std::string text;
  for (size_t n = 0; n < news.size(); ++n) {
    size_t o = 0;
    while (o < olds.size() && (drawn[o] || !alike(olds[o], news[n]))) ++o;
    double scale = IntervalScale(news[n]);
    if (o < olds.size()) {
      drawn[o] = true;
      scale = std::max(scale, IntervalScale(olds[o]));
      text += before.StreamHtml(o, scale);
    }
    text += after.StreamHtml(n, scale);
  }
  for (size_t o = 0; o < olds.size(); ++o) {
    if (!drawn[o]) text += before.StreamHtml(o, IntervalScale(olds[o]));
  }
  return trace_sections::Section(text + before.OmissionsHtml() + after.OmissionsHtml());
}

}  // namespace v4l2tape
