#include "tracer/hotplug_tracker.h"

#include <poll.h>

#include <cerrno>

namespace v4l2tape {
namespace {

constexpr Nanos kFirstLookInterval = 10 * kMillisecond;
constexpr Nanos kLastLookInterval = 4 * kSecond;

// The handle on which the call fails as it does when a device has gone, or 0.
uint32_t FailingHandle(const pb::Event& call) {
  if (call.error() == ENODEV || call.error() == EIO) return call.handle();
  for (const pb::Wait::Entry& entry : call.wait().entries()) {
    if ((entry.ready() & POLLHUP) != 0) return entry.handle();
  }
  return 0;
}

}  // namespace

void HotplugTracker::Advance(Nanos latest) {
  // A look shows the files as they are now, so it must not overtake a change that is on its way.
  watch_.Collect();
  if (watch_.oldest() > latest) {
    if (watch_.oldest() == INT64_MAX) Look(std::min(next_look_, latest));
    interval_ *= 2;
    next_look_ = interval_ > kLastLookInterval ? INT64_MAX : Now() + interval_;
    return;
  }
  const DevWatch::Change change = watch_.Take().value_or(DevWatch::Change());
  snapshot_.RemoveGone(change.deleted);
  if (change.deleted.empty()) {
    snapshot_.AddNodes();
    watch_.Collect();
    was_too_late_ |= watch_.HasDeleted(change.made);
  }
  EmitChange(change.time);
  LookAgainSoon();
}

void HotplugTracker::Look(Nanos time) {
  snapshot_.RemoveGone({});
  snapshot_.AddNodes();
  EmitChange(time);
}

void HotplugTracker::LookAgainSoon() {
  interval_ = kFirstLookInterval;
  next_look_ = Now() + interval_;
}

void HotplugTracker::Precede(const pb::Event& call, Nanos ended) {
  constexpr size_t kMostFailedHandles = 1024;
  if (call.has_open() && next_look_ != INT64_MAX && watch_.oldest() == INT64_MAX)
    snapshot_.AddNodes();
  EmitChange(ended - call.duration_ns());
  const uint32_t handle = FailingHandle(call);
  if (handle == 0 || !failed_handles_.insert(handle).second) return;
  if (failed_handles_.size() > kMostFailedHandles) failed_handles_.erase(failed_handles_.begin());
  watch_.Collect();
  snapshot_.RemoveGone(watch_.TakeDeletions());
  EmitChange(ended);
  LookAgainSoon();
}

void HotplugTracker::EmitChange(Nanos time) {
  std::optional<pb::Hotplug> change = snapshot_.TakeChange();
  if (!change) return;
  ++changes_;
  emit_(time, *std::move(change));
}

}  // namespace v4l2tape
