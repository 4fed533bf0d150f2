#include "schema/trim/timeline.h"

#include <algorithm>
#include <iterator>

#include "schema/abi/events.h"

namespace v4l2tape {

void Timeline::Remove(const pb::Event& event) {
  if (EndOf(event) <= now_) return;
  if (removed_.empty() || removed_.back().end != now_)
    removed_.push_back({.start = now_, .end = now_, .removed_before = now_ - NewTime(now_)});
  removed_.back().end = now_ = EndOf(event);
}

void Timeline::Keep(pb::Event& event) {
  now_ = std::max(now_, EndOf(event));
  const int64_t end = NewTime(EndOf(event));
  event.set_time_ns(NewTime(event.time_ns()));
  event.set_duration_ns(end - event.time_ns());
}

int64_t Timeline::NewTime(int64_t time) const {
  const auto later = std::partition_point(removed_.begin(), removed_.end(),
                                          [&](const Stretch& one) { return one.start <= time; });
  if (later == removed_.begin()) return time;
  const Stretch& last = *std::prev(later);
  return time - last.removed_before - (std::min(time, last.end) - last.start);
}

}  // namespace v4l2tape
