// Collects the course of each stream in a trace, for the HTML report.
//
//   TimelineBuilder builder(trace.files(), findings);
//   RETURN_IF_ERROR(trace.ForEach([&](const auto& event, uint64_t n) { builder.Add(event, n); }));
//   Timelines timelines = builder.Finish();
//
// Memory use does not depend on the length of the trace: a long stream has several frames in each
// column, and of many streams only some are kept.

#ifndef V4L2_TAPE_DIFFER_TIMELINE_H_
#define V4L2_TAPE_DIFFER_TIMELINE_H_

#include <limits>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "differ/rule.h"
#include "profile/state.h"

namespace v4l2tape {

// The least and the greatest of some values.
struct Extent {
  bool empty() const { return least > most; }
  void Add(double value) { Add(Extent{value, value}); }
  void Add(const Extent& other);

  double least = std::numeric_limits<double>::infinity();
  double most = -std::numeric_limits<double>::infinity();
};

// Consecutive frames of a stream, and what happened since the frame before them. Times are in
// seconds.
struct TimelineColumn {
  void Append(const TimelineColumn& later);

  uint64_t frames = 0;
  uint64_t first_event = 0;  // Of the first frame, as are `time` and `sequence`.
  double time = 0;
  uint32_t sequence = 0;
  uint64_t dropped = 0;
  uint64_t bad = 0;          // Frames with V4L2_BUF_FLAG_ERROR.
  bool lacks_calls = false;  // The trace has a gap here.
  Extent interval;
  double interval_sum = 0;
  uint64_t intervals = 0;
  Extent age;   // The time of the dequeue, less the timestamp. The two clocks start apart.
  Extent held;  // The buffers that were not queued.
  Extent bytes;
  std::set<size_t> findings;  // Indices into the list of findings.
};

struct Timeline {
  // All columns as one.
  TimelineColumn Whole() const;

  std::string device;  // Printable, as are the other strings.
  std::string queue;   // "VIDEO_CAPTURE", "read" and so on.
  std::string format;  // Empty if the trace does not show it.
  uint64_t first_event = 0;
  uint64_t last_event = 0;
  double start = 0;
  double last_frame = 0;
  std::optional<double> stop;
  bool has_timestamps = false;   // Otherwise the intervals are those between the calls.
  double reported_interval = 0;  // From VIDIOC_G_PARM or VIDIOC_S_PARM, or 0.
  uint32_t buffers = 0;
  uint64_t frames_per_column = 1;
  // A stream with no frame has one column.
  std::vector<TimelineColumn> columns;
};

struct Timelines {
  std::vector<Timeline> shown;  // In the order of their start.
  uint64_t left_out = 0;
};

class TimelineBuilder {
 public:
  TimelineBuilder(const std::vector<pb::File>& files, const std::vector<Finding>& findings);

  void Add(const pb::Event& event, uint64_t number);

  // Prefers streams with findings, and then long ones.
  Timelines Finish();

 private:
  struct Running {
    Timeline timeline;
    TimelineColumn next;  // What has happened since the last frame.
    std::optional<double> last_time;
    uint32_t last_sequence = 0;
  };
  // A handle, and a buffer type. The type is 0 for reads and writes.
  using Key = std::pair<uint32_t, api::BufType>;

  Running* FindOrStart(const Moment& m, uint64_t number);
  void NoteInterval(const Moment& m);
  void MarkFindings(const pb::Event& event, api::BufType type, uint64_t number);
  static void AddFrame(const Moment& m, uint64_t number, Running& stream);
  void Stop(std::map<Key, Running>::iterator stream);

  TraceState state_;
  std::multimap<uint64_t, size_t> findings_by_event_;
  std::map<std::string, double> reported_intervals_;
  std::map<Key, Running> running_;
  Timelines done_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_TIMELINE_H_
