#include "differ/stream_timing.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

// Intervals are judged in blocks of this many, because a camera may change its rate with the light.
constexpr size_t kBlock = 128;

// A stretch of time in which the sequence number rose by `periods`.
struct Stretch {
  double seconds = 0;
  double periods = 0;
};

// The usual frame period. It is the mean, which a coarse clock does not disturb, unless outliers
// have moved that away from the median.
double UsualPeriod(const std::vector<Stretch>& stretches) {
  std::vector<double> each;
  Stretch all;
  for (const Stretch& stretch : stretches) {
    each.push_back(stretch.seconds / stretch.periods);
    all = {all.seconds + stretch.seconds, all.periods + stretch.periods};
  }
  std::sort(each.begin(), each.end());
  const double median = each[each.size() / 2];
  const double mean = all.seconds / all.periods;
  return std::abs(mean - median) < 0.1 * median ? mean : median;
}

// How far `seconds` is from a whole number of periods, as a share of one period.
double OffBeatBy(double seconds, double period) {
  return std::abs(seconds / period - std::max(std::round(seconds / period), 1.0));
}

// Whether three quarters of the stretches are within 4% of a whole number of periods.
bool AreAlike(const std::vector<Stretch>& stretches) {
  const double period = UsualPeriod(stretches);
  const size_t alike = std::count_if(stretches.begin(), stretches.end(), [&](const Stretch& each) {
    return OffBeatBy(each.seconds, period) <= 0.04;
  });
  return 4 * alike >= 3 * stretches.size();
}

// Whether late frames are made up for, as by a driver that follows a clock on a busy machine. Its
// timestamps then stay closer to a straight line than its intervals do to their mean. The delays of
// a driver that cannot keep up add up instead.
bool FollowsClock(const std::vector<Stretch>& stretches) {
  std::vector<Stretch> points(1);
  for (const Stretch& each : stretches)
    points.push_back({points.back().seconds + each.seconds, points.back().periods + each.periods});
  const auto count = static_cast<double>(points.size());
  Stretch centre;
  for (const Stretch& point : points)
    centre = {centre.seconds + point.seconds / count, centre.periods + point.periods / count};
  double products = 0;
  double squares = 0;
  for (Stretch& point : points) {
    point = {point.seconds - centre.seconds, point.periods - centre.periods};
    products += point.seconds * point.periods;
    squares += point.periods * point.periods;
  }
  const double period = products / squares;
  const auto mean_error = [&](const std::vector<Stretch>& list) {
    double sum = 0;
    for (const Stretch& each : list) sum += std::abs(each.seconds - each.periods * period);
    return sum / static_cast<double>(list.size());
  };
  constexpr double kLongestUsualDelay = 0.012;
  return mean_error(points) <=
         std::min({0.9 * mean_error(stretches), 0.2 * period, kLongestUsualDelay});
}

bool IsMuchLonger(double period, double other) { return period > 1.15 * other; }

bool IsSlower(const StreamTotals& stream, const StreamTotals& other) {
  return stream.seconds > 0 && other.seconds > 0 &&
         IsMuchLonger(1 / stream.rate(), 1 / other.rate());
}

double Share(uint64_t dropped, uint64_t kept) {
  return dropped == 0 ? 0 : static_cast<double>(dropped) / static_cast<double>(dropped + kept);
}

bool IsMuchMore(double share, double other) { return share > 2 * other + 0.05; }

bool DropsMore(const StreamTotals& stream, const StreamTotals& other) {
  return stream.dropped >= 3 &&
         IsMuchMore(Share(stream.dropped, stream.frames), Share(other.dropped, other.frames));
}

// A busy machine makes gaps only in sequence numbers that follow a clock. Those that rise more
// slowly than the driver's own frame interval says must count frames instead.
bool CountsFrames(const StreamTotals& stream, double reported_interval) {
  return reported_interval > 0 && stream.seconds > 1.25 * reported_interval * stream.periods;
}

// Compares only the intervals in which the driver had a buffer. If `other` has few of those, all
// its drops are taken to be the device's.
bool DeviceDropsMore(const ObservedStream& observed, const StreamTotals& other) {
  const StreamTotals stream = observed.timing.Totals();
  const double others = other.supplied >= 9 ? Share(other.device_dropped, other.supplied)
                                            : Share(other.dropped, other.frames);
  return stream.device_dropped >= 3 &&
         (stream.DropsAreRegular() ||
          (stream.gaps >= 3 && CountsFrames(stream, observed.reported_interval))) &&
         IsMuchMore(Share(stream.device_dropped, stream.supplied), others);
}

}  // namespace

std::optional<double> ReportedInterval(const Moment& m) {
  if (!m.ok) return std::nullopt;
  if (m.after.has_streamparm() && !IsOutput(m.after.streamparm().type())) {
    const api::Fract& interval = m.after.streamparm().capture().timeperframe();
    return interval.denominator() != 0 ? 1.0 * interval.numerator() / interval.denominator() : 0;
  }
  if (MayChangeSettings(m.event) && !m.before.has_control() && !m.before.has_ext_controls() &&
      !IsBlockingIo(m.event)) {
    return 0;
  }
  return std::nullopt;
}

bool StreamTotals::DropsAreRegular() const {
  if (gaps >= 3 && off_beat == 0) return true;
  // A delay of random length gives an error between 0 and 1. The chance that n such errors add up
  // to no more than s is at most s^n / n!.
  const auto n = static_cast<double>(gaps);
  return gaps != 0 && n * std::log(gap_error) - std::lgamma(n + 1) < std::log(1e-4);
}

void StreamTiming::Add(const TimedFrame& frame, bool first) {
  ++totals_.frames;
  least_offset_ = std::max(least_offset_, frame.queued - frame.timestamp);
  most_offset_ = std::min(most_offset_, frame.dequeued - frame.timestamp);
  const std::optional<TimedFrame> last = std::exchange(last_, frame);
  if (first || !last) return;
  const auto advance = static_cast<int32_t>(frame.sequence - last->sequence);
  if (advance < 0 || frame.timestamp < last->timestamp) return;
  totals_.dropped += std::max(advance, 1) - 1;
  if (recent_.size() == kBlock) {
    totals_ = Totals();
    recent_.clear();
  }
  recent_.push_back({frame.timestamp - last->timestamp, static_cast<uint32_t>(advance),
                     frame.queued - last->timestamp, frame.waited});
}

StreamTotals StreamTiming::Totals() const {
  StreamTotals totals = totals_;
  AddRate(totals);
  AddDrops(totals);
  return totals;
}

// How long after the previous frame was ready the interval's buffer was queued. If no offset fits,
// the timestamps do not run with the trace's clock, as in a trace of a mock, and nothing was late.
double StreamTiming::QueuedLateBy(const Interval& interval) const {
  return least_offset_ > most_offset_ ? 0 : interval.queued - most_offset_;
}

void StreamTiming::AddRate(StreamTotals& totals) const {
  uint32_t most_advance = 0;
  for (const Interval& each : recent_) most_advance = std::max(most_advance, each.advance);
  std::vector<Stretch> stretches;
  double carried = 0;
  for (const Interval& each : recent_) {
    // Unless the driver counts the frames that it had no buffer for, a late buffer hides periods.
    if (most_advance <= 1 && QueuedLateBy(each) > each.seconds / 2) continue;
    // A number is repeated for a second field, and by a driver that does not count at all.
    carried += each.seconds;
    if (each.advance == 0 && most_advance != 0) continue;
    stretches.push_back({std::exchange(carried, 0), std::max<double>(each.advance, 1)});
  }
  if (stretches.empty()) return;
  const bool steady = stretches.size() >= 5 && (AreAlike(stretches) || FollowsClock(stretches));
  for (const Stretch& stretch : stretches) {
    totals.periods += stretch.periods;
    totals.seconds += stretch.seconds;
    totals.steady_periods += steady ? stretch.periods : 0;
  }
}

void StreamTiming::AddDrops(StreamTotals& totals) const {
  std::vector<Stretch> stretches;
  for (const Interval& each : recent_) {
    if (each.advance != 0) stretches.push_back({each.seconds, static_cast<double>(each.advance)});
  }
  if (stretches.empty()) return;
  const double period = UsualPeriod(stretches);
  // `most_offset_` is close to the true offset only if the program got some frame as soon as it was
  // ready. One that never waited may have been behind all the time.
  const bool kept_up = std::any_of(recent_.begin(), recent_.end(), [&](const Interval& each) {
    return each.waited == 0 || each.waited > period / 2;
  });
  if (!kept_up && least_offset_ <= most_offset_) return;
  for (const Interval& each : recent_) {
    if (each.advance == 0 || QueuedLateBy(each) > 0) continue;
    const double error = period > 0 ? std::min(OffBeatBy(each.seconds, period), 0.5) : 0;
    ++totals.supplied;
    // A clock that ticks 250 times a second puts a frame at 30 a second out by up to a fifth.
    totals.off_beat += error > 0.22 ? 1 : 0;
    if (each.advance == 1) continue;
    ++totals.gaps;
    totals.device_dropped += each.advance - 1;
    totals.gap_error += 2 * error;
  }
}

std::vector<TimingDifference> CompareStreams(const ObservedStream& before,
                                             const ObservedStream& after) {
  const StreamTotals was = before.timing.Totals();
  const StreamTotals now = after.timing.Totals();
  if (std::min(was.frames, now.frames) < 10) return {};
  std::vector<TimingDifference> differences;
  if (const bool slowed = IsSlower(now, was); slowed || IsSlower(was, now)) {
    const double slow = (slowed ? after : before).reported_interval;
    const double fast = (slowed ? before : after).reported_interval;
    differences.push_back(
        {"frame rate", absl::StrFormat("%.1f/s", was.rate()), absl::StrFormat("%.1f/s", now.rate()),
         (slowed ? now : was).KeepsTime() || (fast > 0 && IsMuchLonger(slow, fast))});
  }
  const bool certain = DeviceDropsMore(after, was) || DeviceDropsMore(before, now);
  if (certain || DropsMore(now, was) || DropsMore(was, now)) {
    const auto text = [](const StreamTotals& each) {
      return absl::StrCat(each.dropped, " of ", each.dropped + each.frames);
    };
    differences.push_back(
        {"dropped frames", text(was), text(now), certain && text(was) != text(now)});
  }
  return differences;
}

}  // namespace v4l2tape
