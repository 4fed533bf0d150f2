#include "differ/timeline_svg.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "differ/report.h"
#include "schema/print/summary.h"

namespace v4l2tape {
namespace timeline_svg {

// In the units of the picture, which are pixels at its full size.
constexpr double kLeft = 270;
constexpr double kPlotWidth = 860;
constexpr double kRightMargin = 70;
constexpr double kWidestColumn = 40;
constexpr double kLaneGap = 14;
constexpr double kMarkHeight = 16;
constexpr size_t kMostFindingLanes = 8;
constexpr size_t kLongestLabel = 38;

// The least round number that is not below `value`.
double RoundUp(double value) {
  if (!(value > 0)) return 1;
  const double unit = std::pow(10, std::floor(std::log10(value)));
  for (const double factor : {1., 1.5, 2., 3., 4., 5., 6., 8.}) {
    if (factor * unit >= value) return factor * unit;
  }
  return 10 * unit;
}

std::string CountText(double count) { return absl::StrFormat("%.0f", count); }

std::string SizeText(double bytes) {
  if (bytes >= 1e6) return absl::StrFormat("%g MB", bytes / 1e6);
  return bytes >= 1e3 ? absl::StrFormat("%g kB", bytes / 1e3) : CountText(bytes) + " B";
}

std::string ExtentText(const Extent& extent, std::string (*text)(double)) {
  return extent.least == extent.most ? text(extent.most)
                                     : text(extent.least) + " to " + text(extent.most);
}

// A lane with a bar for each column. A bar is solid up to the least value in its column, and pale
// from there to the greatest.
struct BarLane {
  std::string title;
  std::string note;
  std::string css_class;
  double height = 0;
  double scale = 0;  // The value at the top.
  std::string (*text)(double) = CountText;
  std::function<Extent(const TimelineColumn&)> value;
};

class Drawing {
 public:
  explicit Drawing(const Timeline& timeline)
      : timeline_(timeline),
        step_(std::min(kPlotWidth / static_cast<double>(timeline.columns.size()), kWidestColumn)) {}

  void AddBars(const BarLane& lane) {
    Label(lane.title, lane.note);
    const double base = y_ + lane.height;
    const auto height = [&](double value) {
      return std::clamp(value / lane.scale, 0.0, 1.0) * lane.height;
    };
    std::string solid;
    std::string pale;
    std::string beyond;
    for (size_t i = 0; i < timeline_.columns.size(); ++i) {
      const Extent extent = lane.value(timeline_.columns[i]);
      if (extent.empty() || !std::isfinite(extent.most)) continue;
      if (extent.least > 0) solid += Box(i, base, std::max(height(extent.least), 1.0));
      if (extent.most > std::max(extent.least, 0.0)) pale += Box(i, base, height(extent.most));
      if (extent.most > lane.scale)
        absl::StrAppendFormat(&beyond, "M%.1f %.0fl4 6h-8z", X(i) + step_ / 2, y_ - 8);
    }
    absl::StrAppendFormat(&svg_, R"(<path class="rule" d="M%.0f %.0fH%.0fM%.0f %.0fH%.0f"/>)",
                          kLeft, y_, right(), kLeft, base, right());
    Shape(lane.css_class + " pale", pale);
    Shape(lane.css_class, solid);
    Shape("beyond", beyond);
    Text("scale", right() + 6, y_ + 8, lane.text(lane.scale));
    y_ = base + kLaneGap;
  }

  // Draws a dashed line across the lane that was added last.
  void AddLevel(const BarLane& lane, double value) {
    if (value <= 0 || value > lane.scale) return;
    const double y = y_ - kLaneGap - value / lane.scale * lane.height;
    absl::StrAppendFormat(&svg_, R"(<path class="level" d="M%.0f %.1fH%.0f"/>)", kLeft, y, right());
  }

  // Adds a lane with a mark in each column for which `has` is true.
  void AddMarks(const FindingMark& mark, const std::function<bool(const TimelineColumn&)>& has) {
    if (!mark.anchor.empty()) absl::StrAppend(&svg_, "<a href=\"#", mark.anchor, "\">");
    Label(mark.label.size() > kLongestLabel ? mark.label.substr(0, kLongestLabel - 2) + ".."
                                            : mark.label,
          "");
    std::string marks;
    for (size_t i = 0; i < timeline_.columns.size(); ++i) {
      if (has(timeline_.columns[i])) marks += Box(i, y_ + kMarkHeight, kMarkHeight);
    }
    absl::StrAppendFormat(&svg_, R"(<path class="rule" d="M%.0f %.0fH%.0f"/>)", kLeft,
                          y_ + kMarkHeight / 2, right());
    Shape("mark " + mark.css_class, marks);
    if (!mark.anchor.empty()) svg_ += "</a>";
    y_ += kMarkHeight + kLaneGap / 2;
  }

  // Covers each column of the lanes so far with an area that shows its figures under the pointer.
  void AddTooltips() {
    for (size_t i = 0; i < timeline_.columns.size(); ++i) {
      absl::StrAppendFormat(
          &svg_, R"(<path class="tip" d="M%.1f 0h%.1fV%.0fH%.1fz"><title>%s</title></path>)", X(i),
          step_, y_ - kLaneGap / 2, X(i), Tooltip(i));
    }
  }

  void AddAxis() {
    constexpr double kLabelWidth = 80;
    Text("name", 0, y_ + 16, "Frame");
    Text("note", 0, y_ + 31, "Time in the trace");
    size_t every = 2;
    for (const size_t more : {5, 10, 20}) {
      if (static_cast<double>(every) * step_ < kLabelWidth) every = more;
    }
    for (size_t i = 0; i < timeline_.columns.size(); i += every) {
      const double x = X(i) + step_ / 2;
      absl::StrAppendFormat(&svg_, R"(<path class="tick" d="M%.1f %.0fv8"/>)", x, y_ - 5);
      Text("middle", x, y_ + 16, absl::StrCat(i * timeline_.frames_per_column));
      Text("middle note", x, y_ + 31, absl::StrFormat("%.2f s", timeline_.columns[i].time));
    }
    y_ += 38;
  }

  std::string Finish() const {
    const double width = kLeft + kPlotWidth + kRightMargin;
    return absl::StrFormat(R"(<svg class="timeline" viewBox="0 0 %.0f %.0f" width="%.0f">%s</svg>)",
                           width, y_, width, svg_);
  }

 private:
  double X(size_t column) const { return kLeft + static_cast<double>(column) * step_; }
  double right() const { return X(timeline_.columns.size()); }

  std::string Box(size_t column, double base, double height) const {
    const double margin = step_ / 10;
    return absl::StrFormat("M%.1f %.0fv-%.1fh%.1fV%.0fz", X(column) + margin, base, height,
                           step_ - 2 * margin, base);
  }

  void Shape(const std::string& css_class, const std::string& path) {
    if (!path.empty())
      absl::StrAppendFormat(&svg_, R"(<path class="%s" d="%s"/>)", css_class, path);
  }

  void Text(const std::string& css_class, double x, double y, const std::string& text) {
    absl::StrAppendFormat(&svg_, R"(<text class="%s" x="%.0f" y="%.0f">%s</text>)", css_class, x, y,
                          EscapeMarkup(text));
  }

  void Label(const std::string& title, const std::string& note) {
    Text("name", 0, y_ + 12, title);
    if (!note.empty()) Text("note", 0, y_ + 27, note);
  }

  std::string Tooltip(size_t index) const {
    const TimelineColumn& column = timeline_.columns[index];
    const uint64_t first = index * timeline_.frames_per_column;
    std::string text = column.frames == 1
                           ? absl::StrCat("frame ", first, ", event ", column.first_event,
                                          ", sequence ", column.sequence)
                           : absl::StrCat("frames ", first, " to ", first + column.frames - 1,
                                          ", from event ", column.first_event);
    if (!column.interval.empty()) text += "\ninterval " + ExtentText(column.interval, SecondsText);
    if (column.dropped != 0) absl::StrAppend(&text, "\n", column.dropped, " dropped");
    if (column.bad != 0) absl::StrAppend(&text, "\n", column.bad, " marked bad");
    if (!column.held.empty()) text += "\n" + ExtentText(column.held, CountText) + " held";
    return text + "\n" + ExtentText(column.bytes, CountText) + " bytes";
  }

  const Timeline& timeline_;
  const double step_;  // The width of a column.
  double y_ = 12;      // The top of the next lane.
  std::string svg_;
};

Extent Exactly(uint64_t count) { return {static_cast<double>(count), static_cast<double>(count)}; }

void AddMeasures(const Timeline& timeline, double interval_scale, Drawing& drawing) {
  const TimelineColumn whole = timeline.Whole();
  const BarLane intervals{
      timeline.has_timestamps ? "Frame interval" : "Time between calls",
      timeline.reported_interval > 0
          ? "dashed: " + SecondsText(timeline.reported_interval) + ", as the driver reported"
      : timeline.has_timestamps ? "by the driver's timestamps"
                                : "",
      "interval",
      90,
      interval_scale,
      SecondsText,
      [](const TimelineColumn& column) { return column.interval; }};
  drawing.AddBars(intervals);
  drawing.AddLevel(intervals, timeline.reported_interval);
  if (timeline.has_timestamps) {
    uint64_t most = 1;
    for (const TimelineColumn& column : timeline.columns) most = std::max(most, column.dropped);
    drawing.AddBars({"Dropped frames", "missing sequence numbers", "dropped", 32,
                     static_cast<double>(most), CountText,
                     [](const TimelineColumn& column) { return Exactly(column.dropped); }});
  }
  if (!whole.held.empty()) {
    drawing.AddBars({"Buffers held by the program", "the most at once", "held", 40,
                     std::max<double>(timeline.buffers, 1), CountText,
                     [](const TimelineColumn& column) {
                       return Extent{column.held.most, column.held.most};
                     }});
  }
  // A delay longer than the stream means that the timestamps do not follow the trace's clock.
  if (!whole.age.empty() &&
      whole.age.most - whole.age.least <= timeline.last_frame - timeline.start) {
    const double soonest = whole.age.least;
    drawing.AddBars({"Delay until dequeued", "beyond that of the promptest frame", "delay", 32,
                     std::max(RoundUp(std::max(whole.age.most - soonest, 1e-6)), interval_scale),
                     SecondsText, [=](const TimelineColumn& column) {
                       return Extent{column.age.least - soonest, column.age.most - soonest};
                     }});
  }
  if (whole.bytes.least < whole.bytes.most) {
    drawing.AddBars({"Bytes used", "", "bytes", 32, RoundUp(whole.bytes.most), SizeText,
                     [](const TimelineColumn& column) { return column.bytes; }});
  }
  if (whole.bad != 0) {
    drawing.AddMarks({"Marked bad (V4L2_BUF_FLAG_ERROR)", "", "bad"},
                     [](const TimelineColumn& column) { return column.bad != 0; });
  }
  if (whole.lacks_calls) {
    drawing.AddMarks({"Calls missing from the trace", "", "known"},
                     [](const TimelineColumn& column) { return column.lacks_calls; });
  }
}

}  // namespace timeline_svg

double IntervalScale(const Timeline& timeline) {
  std::vector<double> longest;
  for (const TimelineColumn& column : timeline.columns) {
    if (!column.interval.empty()) longest.push_back(column.interval.most);
  }
  if (longest.empty()) return timeline_svg::RoundUp(timeline.reported_interval);
  std::sort(longest.begin(), longest.end());
  // One long pause would flatten all the other bars, so it is cut off.
  const double usual = longest[longest.size() / 2];
  const double top = usual > 0 ? std::min(longest.back(), 5 * usual) : longest.back();
  return timeline_svg::RoundUp(std::max(top, timeline.reported_interval));
}

std::string TimelineSvg(const Timeline& timeline, double interval_scale,
                        const std::vector<FindingMark>& marks) {
  timeline_svg::Drawing drawing(timeline);
  timeline_svg::AddMeasures(timeline, interval_scale, drawing);
  drawing.AddTooltips();
  const std::set<size_t> findings = timeline.Whole().findings;
  size_t lanes = 0;
  for (const size_t index : findings) {
    ++lanes;
    if (lanes == timeline_svg::kMostFindingLanes && lanes < findings.size()) {
      drawing.AddMarks(
          {Counted(findings.size() - lanes + 1, "more finding"), marks[index].anchor, "warning"},
          [&](const TimelineColumn& column) {
            return column.findings.lower_bound(index) != column.findings.end();
          });
      break;
    }
    drawing.AddMarks(marks[index],
                     [&](const TimelineColumn& column) { return column.findings.contains(index); });
  }
  drawing.AddAxis();
  return drawing.Finish();
}

std::string SecondsText(double seconds) {
  if (std::abs(seconds) < 0.9995) return absl::StrFormat("%.3g ms", seconds * 1e3);
  return std::abs(seconds) < 100 ? absl::StrFormat("%.3g s", seconds)
                                 : absl::StrFormat("%.0f s", seconds);
}

}  // namespace v4l2tape
