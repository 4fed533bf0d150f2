// Measures the frame rate and the dropped frames of a stream, and how much of that is the device's
// doing.
//
// Two other things slow a stream down, and neither is a change in the device:
//
// - The program. While it holds every buffer, the driver has nowhere to put a frame. So an interval
//   counts only if the buffer that ends it was queued in time.
// - The machine. When it is busy, a driver that makes its frames in software runs late. Such delays
//   have any length, whereas a device keeps to its clock: its intervals are all alike, and one with
//   dropped frames is a whole number of periods.
//
// Memory use does not depend on the length of the stream.

#ifndef V4L2_TAPE_DIFFER_STREAM_TIMING_H_
#define V4L2_TAPE_DIFFER_STREAM_TIMING_H_

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "profile/state.h"

namespace v4l2tape {

inline double SecondsOf(const api::Timeval& time) {
  return static_cast<double>(time.tv_sec()) + static_cast<double>(time.tv_usec()) / 1e6;
}

// The frame interval in seconds that this call reports for capture. It is 0 if the call may have
// changed the interval without saying, and nullopt if the call has no bearing on it.
std::optional<double> ReportedInterval(const Moment& m);

// A dequeued frame. Times are in seconds, and all but `timestamp` are on the trace's clock.
struct TimedFrame {
  uint32_t sequence = 0;
  double timestamp = 0;
  double queued = 0;    // When its buffer was given to the driver.
  double dequeued = 0;  // When the program got it.
  double waited = 0;    // How long the program was blocked for it.
};

struct StreamTotals {
  double rate() const { return periods / seconds; }

  // Whether the rate is that of a clock, rather than of a machine that could not keep up.
  bool KeepsTime() const { return steady_periods > periods / 2; }
  // Whether the gaps in `device_dropped` are too regular to come from a busy machine.
  bool DropsAreRegular() const;

  uint64_t frames = 0;
  uint64_t dropped = 0;  // The sequence numbers that are missing, for whatever reason.

  // The frame periods that the program did not prolong, and their total duration.
  double periods = 0;
  double seconds = 0;
  double steady_periods = 0;

  // The rest covers only intervals in which the driver had a buffer all the time.
  uint64_t supplied = 0;
  uint64_t off_beat = 0;  // Those that are far from a whole number of periods.
  uint64_t gaps = 0;      // Those with dropped frames.
  uint64_t device_dropped = 0;
  // The sum of each gap's distance from a whole number of periods, where 1 is half a period.
  double gap_error = 0;
};

class StreamTiming {
 public:
  // `first` is true for the first frame after VIDIOC_STREAMON.
  void Add(const TimedFrame& frame, bool first);

  StreamTotals Totals() const;

 private:
  struct Interval {
    double seconds = 0;
    uint32_t advance = 0;  // How far the sequence number rose.
    // When the buffer was queued, less the timestamp at the start of the interval.
    double queued = 0;
    double waited = 0;
  };

  void AddRate(StreamTotals& totals) const;
  void AddDrops(StreamTotals& totals) const;
  double QueuedLateBy(const Interval& interval) const;

  StreamTotals totals_;
  std::vector<Interval> recent_;  // Not yet in `totals_`.
  std::optional<TimedFrame> last_;
  // Bounds on what to add to a timestamp to get the time on the trace's clock at which the frame
  // was ready. It was ready after it was queued, and before it was dequeued.
  double least_offset_ = std::numeric_limits<double>::lowest();
  double most_offset_ = std::numeric_limits<double>::max();
};

struct ObservedStream {
  StreamTiming timing;
  double reported_interval = 0;  // The frame interval in seconds that the driver gave, or 0.
};

struct TimingDifference {
  std::string subject;  // "frame rate" or "dropped frames"
  std::string before;
  std::string after;
  bool is_certain = false;  // Neither the program nor the machine explains it.
};

// docs/check-and-diff.md states the thresholds.
std::vector<TimingDifference> CompareStreams(const ObservedStream& before,
                                             const ObservedStream& after);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_STREAM_TIMING_H_
