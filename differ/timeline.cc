#include "differ/timeline.h"

#include <algorithm>

#include "absl/strings/strip.h"
#include "differ/stream_timing.h"
#include "schema/abi/call_kinds.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostColumns = 200;
constexpr size_t kMostTimelines = 10;
constexpr size_t kMostRunning = 64;

double EndInSeconds(const pb::Event& event) { return static_cast<double>(EndOf(event)) / 1e9; }

void AddColumn(const TimelineColumn& frame, Timeline& timeline) {
  std::vector<TimelineColumn>& columns = timeline.columns;
  if (!columns.empty() && columns.back().frames < timeline.frames_per_column)
    return columns.back().Append(frame);
  if (columns.size() == kMostColumns) {
    for (size_t i = 0; i < kMostColumns / 2; ++i) {
      TimelineColumn pair = std::move(columns[2 * i]);
      pair.Append(columns[2 * i + 1]);
      columns[i] = std::move(pair);
    }
    columns.resize(kMostColumns / 2);
    timeline.frames_per_column *= 2;
  }
  columns.push_back(frame);
}

}  // namespace

void Extent::Add(const Extent& other) {
  least = std::min(least, other.least);
  most = std::max(most, other.most);
}

void TimelineColumn::Append(const TimelineColumn& later) {
  frames += later.frames;
  dropped += later.dropped;
  bad += later.bad;
  lacks_calls |= later.lacks_calls;
  interval.Add(later.interval);
  interval_sum += later.interval_sum;
  intervals += later.intervals;
  age.Add(later.age);
  held.Add(later.held);
  bytes.Add(later.bytes);
  findings.insert(later.findings.begin(), later.findings.end());
}

TimelineColumn Timeline::Whole() const {
  TimelineColumn whole = columns.front();
  for (size_t i = 1; i < columns.size(); ++i) whole.Append(columns[i]);
  return whole;
}

TimelineBuilder::TimelineBuilder(const std::vector<pb::File>& files,
                                 const std::vector<Finding>& findings)
    : state_(files) {
  for (size_t i = 0; i < findings.size(); ++i) {
    for (const uint64_t event : findings[i].occurrences.events())
      findings_by_event_.emplace(event, i);
  }
}

void TimelineBuilder::Add(const pb::Event& event, uint64_t number) {
  if (event.has_gap()) {
    for (auto& [key, stream] : running_) {
      stream.next.lacks_calls = true;
      stream.last_time.reset();
    }
    return state_.Skip(event.gap());
  }
  if (event.device().empty() || !Succeeded(event)) return MarkFindings(event, {}, number);
  const Moment m = state_.Before(event);
  NoteInterval(m);
  Running* stream = FindOrStart(m, number);
  MarkFindings(event, m.type, number);
  const bool last_close = event.has_close() && m.file.descriptors == 1;
  if (stream != nullptr && !ResetsQueue(event)) {
    stream->timeline.last_event = number;
    state_.Follow(m);
    if (m.queue != nullptr && m.queue->known && MovesBuffer(event)) {
      const BufferLedger& buffers = m.queue->buffers;
      stream->timeline.buffers = std::max(stream->timeline.buffers, buffers.size());
      stream->next.held.Add(static_cast<double>(buffers.size() - buffers.queued().size()));
    }
    if (IsBlockingIo(event)) AddFrame(m, number, *stream);
    return;
  }
  for (auto it = running_.lower_bound({event.handle(), {}});
       it != running_.end() && it->first.first == event.handle();) {
    const auto each = it++;
    if (!last_close && &each->second != stream) continue;
    each->second.timeline.last_event = number;
    each->second.timeline.stop = static_cast<double>(event.time_ns()) / 1e9;
    Stop(each);
  }
  state_.Follow(m);
}

// Returns the stream that the call belongs to, or null. A trace that begins in the middle of a
// stream has no VIDIOC_STREAMON, so a frame starts one too.
TimelineBuilder::Running* TimelineBuilder::FindOrStart(const Moment& m, uint64_t number) {
  const bool transfer = m.event.has_read() || m.event.has_write();
  if (m.queue == nullptr && !transfer) return nullptr;
  const Key key{m.event.handle(), m.type};
  if (const auto found = running_.find(key); found != running_.end()) return &found->second;
  if (!Does(m.event, api::START) && !IsBlockingIo(m.event)) return nullptr;
  if (running_.size() == kMostRunning) Stop(running_.begin());
  Running& stream = running_[key];
  Timeline& timeline = stream.timeline;
  timeline.device = Printable(m.event.device());
  timeline.queue = transfer
                       ? CallName(m.event)
                       : std::string(absl::StripPrefix(ConstantText(m.type), "V4L2_BUF_TYPE_"));
  timeline.first_event = number;
  timeline.start = static_cast<double>(m.event.time_ns()) / 1e9;
  if (!m.event.has_write() && !IsOutput(m.type))
    timeline.reported_interval = reported_intervals_[m.event.device()];
  if (m.queue == nullptr) return &stream;
  if (const Image* format = m.queue->format.In(m.node.layout_epoch))
    timeline.format = format->Name();
  return &stream;
}

void TimelineBuilder::NoteInterval(const Moment& m) {
  if (const std::optional<double> interval = ReportedInterval(m))
    reported_intervals_[m.event.device()] = *interval;
}

// Marks the findings at this event in the streams of its node, or of its queue if it has one.
void TimelineBuilder::MarkFindings(const pb::Event& event, api::BufType type, uint64_t number) {
  for (auto [it, end] = findings_by_event_.equal_range(number); it != end; ++it) {
    for (auto& [key, stream] : running_) {
      const auto& entries = event.wait().entries();
      const bool waited_for =
          std::any_of(entries.begin(), entries.end(),
                      [&, &key = key](const auto& each) { return each.handle() == key.first; });
      if (waited_for || (stream.timeline.device == Printable(event.device()) &&
                         (type == 0 || key == Key{event.handle(), type}))) {
        stream.next.findings.insert(it->second);
      }
    }
  }
}

void TimelineBuilder::AddFrame(const Moment& m, uint64_t number, Running& stream) {
  const api::Buffer& buffer = m.after.buffer();
  Timeline& timeline = stream.timeline;
  TimelineColumn frame = std::exchange(stream.next, {});
  frame.frames = 1;
  frame.first_event = number;
  frame.time = timeline.last_frame = EndInSeconds(m.event);
  frame.sequence = buffer.sequence();
  frame.bad = (buffer.flags() & api::V4L2_BUF_FLAG_ERROR) != 0 ? 1 : 0;
  double bytes = m.queue == nullptr ? static_cast<double>(m.event.result()) : buffer.bytesused();
  for (const api::Plane& plane : buffer.planes()) bytes += plane.bytesused();
  frame.bytes.Add(bytes);
  if (timeline.columns.empty()) {
    timeline.has_timestamps = m.queue != nullptr && !m.node.is_m2m() &&
                              (buffer.flags() & api::V4L2_BUF_FLAG_TIMESTAMP_COPY) == 0;
  }
  const double time = timeline.has_timestamps ? SecondsOf(buffer.timestamp()) : frame.time;
  const auto advance = static_cast<int32_t>(frame.sequence - stream.last_sequence);
  if (stream.last_time && timeline.has_timestamps && advance > 1) frame.dropped = advance - 1;
  stream.last_sequence = frame.sequence;
  // A frame that is marked bad may have no timestamp.
  if (frame.bad == 0 || time != 0) {
    if (timeline.has_timestamps) frame.age.Add(frame.time - time);
    if (const std::optional<double> last = std::exchange(stream.last_time, time)) {
      frame.interval.Add(frame.interval_sum = time - *last);
      frame.intervals = 1;
    }
  }
  AddColumn(frame, timeline);
}

void TimelineBuilder::Stop(std::map<Key, Running>::iterator stream) {
  Timeline& timeline = done_.shown.emplace_back(std::move(stream->second.timeline));
  if (timeline.columns.empty()) timeline.columns.emplace_back();
  timeline.columns.back().Append(stream->second.next);
  running_.erase(stream);
  if (done_.shown.size() <= kMostTimelines) return;
  const auto worth = [](const Timeline& each) {
    const TimelineColumn whole = each.Whole();
    return std::tuple(!whole.findings.empty(), whole.frames, ~each.first_event);
  };
  done_.shown.erase(
      std::min_element(done_.shown.begin(), done_.shown.end(),
                       [&](const auto& a, const auto& b) { return worth(a) < worth(b); }));
  ++done_.left_out;
}

Timelines TimelineBuilder::Finish() {
  while (!running_.empty()) Stop(running_.begin());
  std::sort(done_.shown.begin(), done_.shown.end(),
            [](const Timeline& a, const Timeline& b) { return a.first_event < b.first_event; });
  return std::move(done_);
}

}  // namespace v4l2tape
