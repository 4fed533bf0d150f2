// Keeps the snapshot up to date while devices come and go, and emits an event for each change, in
// its place among the calls.
//
// It looks at the machine's files when dev_watch.h notes a change. Parts of a change give no
// notice: the kernel removes a USB device's folder after its nodes, and udev makes links in folders
// that may be new. So it looks again, at growing intervals, for a few seconds.

#ifndef V4L2_TAPE_TRACER_HOTPLUG_TRACKER_H_
#define V4L2_TAPE_TRACER_HOTPLUG_TRACKER_H_

#include <functional>

#include "tracer/dev_watch.h"
#include "tracer/snapshot.h"

namespace v4l2tape {

class HotplugTracker {
 public:
  // All times are CLOCK_MONOTONIC readings.
  using Emit = std::function<void(Nanos time, pb::Hotplug change)>;

  HotplugTracker(Snapshot& snapshot, Emit emit) : snapshot_(snapshot), emit_(std::move(emit)) {}

  // Emits the changes up to this time. Every call that returned before it must have been emitted.
  void CatchUp(Nanos time) {
    while (std::min(watch_.oldest(), next_look_) <= time) Advance(time);
  }

  // Whether /dev has changed lately. The files of a new device should be copied while they are
  // there.
  bool has_news() const { return std::min(watch_.oldest(), next_look_) != INT64_MAX; }

  // Emits the changes that this call shows to have happened, although /dev may have changed a
  // little later. Call it before the call is emitted.
  void Precede(const pb::Event& call, Nanos ended);

  uint64_t changes() const { return changes_; }
  // Whether nodes went again before their files had been looked at.
  bool was_too_late() const { return was_too_late_; }

 private:
  void Advance(Nanos latest);
  void Look(Nanos time);
  void LookAgainSoon();
  void EmitChange(Nanos time);

  Snapshot& snapshot_;
  Emit emit_;
  DevWatch watch_;
  uint64_t changes_ = 0;
  bool was_too_late_ = false;
  Nanos interval_ = 0;
  Nanos next_look_ = INT64_MAX;
  std::set<uint32_t> failed_handles_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_HOTPLUG_TRACKER_H_
