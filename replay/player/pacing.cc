#include "replay/player/pacing.h"

#include <algorithm>

#include "replay/player/timing.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

bool IsBufferTraffic(const pb::Event& event) {
  return Does(event, api::QUEUE) || IsBlockingIo(event);
}

// Whether `cause` is on the same open file as `event`, or changes a setting of the same node.
bool Concerns(const pb::Event& event, const pb::Event& cause) {
  const auto concerns = [&](uint32_t handle, const std::string& device) {
    return handle == cause.handle() || (device == cause.device() && !IsBufferTraffic(cause));
  };
  const auto& entries = event.wait().entries();
  return concerns(event.handle(), event.device()) ||
         std::any_of(entries.begin(), entries.end(), [&](const pb::Wait::Entry& entry) {
           return entry.ready() != 0 && concerns(entry.handle(), entry.device());
         });
}

// Events are ordered by when they returned, which is not always the order of cause and effect. A
// call that wakes a blocked one may return after it, so a later event can be a cause. And a dequeue
// that returned during a VIDIOC_STREAMOFF is its effect, although it comes first.
bool MayHaveCaused(const Step& cause, const Step& step) {
  if (!cause.required || !ChangesDevice(cause.event) || !Concerns(step.event, cause.event)) {
    return false;
  }
  if (!ResetsQueue(step.event)) return cause.number < step.number || !IsBlockingIo(cause.event);
  return cause.number < step.number &&
         !(IsBlockingIo(cause.event) && EndOf(cause.event) > step.event.time_ns());
}

}  // namespace

bool Pacing::IsOnTime(Nanos recorded) {
  if (!realtime_) return true;
  const Nanos now = monitor_.Time();
  if (!first_) first_ = {now, recorded};
  const Nanos due = first_->Reach(recorded, 1);
  if (now < due) WakeAt(due);
  return now >= due;
}

bool Pacing::HasPassed(Nanos deadline, Nanos extension_if_busy) {
  const Nanos now = monitor_.Time();
  if (now < deadline) return false;
  const Activity activity = monitor_.ProgramActivity();
  if (activity == Activity::kStopped) last_stopped_ = now;
  if (last_stopped_ != 0 && now < last_stopped_ + kStallSlack) return false;
  return activity == Activity::kIdle || now >= deadline + extension_if_busy;
}

// The wait is bounded, because the program's own locks may rule out the recorded order in this run.
bool Pacing::IsWorthWaitingFor(const Call& call, const Step& cause) {
  if (given_up_.contains(cause.number)) return false;
  const auto own = anchors_.find(cause.thread);
  const Nanos moment = cause.event.time_ns();
  const Nanos expected = own != anchors_.end()
                             ? own->second.Reach(moment, kSlowdown)
                             : std::max(latest_.Reach(moment, kSlowdown), start_ + moment);
  if (!HasPassed(std::max(expected, call.began) + kThreadSlack, kBusyThreadSlack)) return true;
  given_up_.insert(cause.number);
  return false;
}

std::optional<Decision> Pacing::DelayOf(const Call& call, const Step& step) {
  const pb::Event& event = step.event;
  if (!IsOnTime(EndOf(event))) return Decision{"waits for the recorded time of", step.number};
  if (!IsBlockingIo(event) && !ResetsQueue(event) && !event.has_wait()) return std::nullopt;
  for (const auto& [id, thread] : pending_.threads()) {
    if (id == step.thread) continue;
    for (const auto& [number, cause] : thread) {
      if (number > step.number && cause.event.time_ns() >= EndOf(event)) break;
      if (!MayHaveCaused(cause, step)) continue;
      if (IsWorthWaitingFor(call, cause))
        return Decision{"waits for another thread to make", number};
      break;
    }
  }
  return std::nullopt;
}

bool Pacing::IsSignalDue(const Step& signal, const Call* oldest, bool awaited) {
  const Nanos moment = signal.event.time_ns();
  if (awaited) return IsOnTime(moment) && HasPassed(latest_.live + kSignalSlack, kStallSlack);
  const Step* next = pending_.Next();
  if (next == nullptr || next->number > signal.number) {
    return HasPassed(latest_.Reach(moment, 1) + kSignalSlack, kStallSlack);
  }
  // The recorder may have noticed the signal late, so that the program's first reaction to it comes
  // before it in the trace. Send it if the program is stuck just short of that call.
  return oldest != nullptr && !IsBufferTraffic(next->event) &&
         EndOf(next->event) > moment - kSignalSlack &&
         HasPassed(std::max(oldest->began, latest_.live) + kSignalSlack, kStallSlack);
}

// A trace does not show a program looking for a node, or waiting for udev. So a device comes or
// goes after the recorded pause, once the program is idle and so has had time to start listening.
bool Pacing::IsHotplugDue(const Step& hotplug) {
  const Nanos moment = hotplug.event.time_ns();
  const Step* next = pending_.Next();
  if (next != nullptr && next->number < hotplug.number) {
    // The recorder may have noticed the change late, after the program's first reaction to it.
    return next->event.time_ns() > moment - kSignalSlack &&
           HasPassed(latest_.Reach(moment, kSlowdown) + kSignalSlack, kBusyThreadSlack);
  }
  // Between two calls that are close together, there may be no moment at which the program is idle.
  const bool amid_calls =
      any_played_ && next != nullptr && next->event.time_ns() < latest_.recorded + kThreadSlack;
  if (amid_calls) return IsOnTime(moment);
  const Nanos due = latest_.Reach(moment, 1);
  if (monitor_.Time() < due) WakeAt(due);
  return IsOnTime(moment) && HasPassed(due, kBusyThreadSlack);
}

void Pacing::Played(const Step& step) {
  any_played_ |= !step.event.has_hotplug();
  const Anchor now{monitor_.Time(), EndOf(step.event)};
  anchors_[step.thread] = now;
  latest_ = {now.live, std::max(latest_.recorded, now.recorded)};
  given_up_.erase(step.number);
}

bool Pacing::IsStalled(const Call& call, bool patient) {
  const Step* next = pending_.Next();
  const Nanos moment = next != nullptr ? EndOf(next->event) : plan_.end_time;
  Nanos deadline = latest_.Reach(moment, kSlowdown);
  if (patient) deadline = std::max(deadline, start_ + moment);
  if (first_) deadline = std::max(deadline, first_->Reach(moment, 1));
  // If several threads are stuck, a poll stalls last: any other call makes a more useful report.
  deadline += kStallSlack + (call.event.has_wait() ? kThreadSlack : 0);
  return HasPassed(deadline, patient ? kBusyStallSlack : 0);
}

}  // namespace v4l2tape
