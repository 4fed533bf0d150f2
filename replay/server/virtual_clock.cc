#include "replay/server/virtual_clock.h"

#include <algorithm>
#include <chrono>
#include <csignal>
#include <span>

#include "base/status.h"
#include "intercept/wire.h"

namespace v4l2tape {
namespace {

// A thread that spins on anything but the clock never sleeps. After this long without a moment in
// which all threads sleep, the time moves at the real rate until there is one. It is far above the
// work that a program does for one frame, even on a loaded machine.
constexpr Nanos kLongestBusyTime = 3 * kSecond;

// How long to wait before the next look at busy threads. It starts at about the cost of a look, and
// grows with the time that they have been busy.
constexpr Nanos kShortestNap = 20 * kMicrosecond;
constexpr Nanos kLongestNap = 2 * kMillisecond;

// A sleeper that has ignored this many ticks is in a signal handler that blocks them. It will see
// the time when the handler returns.
constexpr int kMostTicks = 3;

std::span<wire::Sleeper> SleepersIn(wire::VirtualTime& time) {
  return {time.sleepers, std::min(time.sleepers_used.load(), wire::VirtualTime::kMostSleepers)};
}

}  // namespace

VirtualClock::~VirtualClock() {
  if (!shared_.memory) return;
  shared().ended = 1;
  for (wire::Sleeper& sleeper : SleepersIn(shared())) {
    if (sleeper.deadline != 0) Tick(sleeper);
  }
}

absl::Status VirtualClock::Share(const std::string& folder) {
  ASSIGN_OR_RETURN(shared_,
                   SharedChannel::Create(folder + "/" + wire::kClockInSession,
                                         sizeof(wire::VirtualTime), SharedChannel::kSparse));
  // The calendar starts at a whole second, so that it ticks over at the same place in every run.
  const auto calendar = std::chrono::system_clock::to_time_t(std::chrono::system_clock::now());
  shared().realtime_offset = calendar * kSecond - now_;
  shared().now = now_;
  return absl::OkStatus();
}

wire::Sleeper* VirtualClock::EarliestSleeper() {
  wire::Sleeper* earliest = nullptr;
  std::pair<Nanos, uint32_t> best;
  for (wire::Sleeper& sleeper : SleepersIn(shared())) {
    const std::pair<Nanos, uint32_t> order(sleeper.deadline, sleeper.tid);
    const auto ticks = ticks_.find({order.second, order.first});
    if (order.first == 0 || (ticks != ticks_.end() && ticks->second >= kMostTicks)) continue;
    if (earliest != nullptr && order >= best) continue;
    earliest = &sleeper;
    best = order;
  }
  return earliest;
}

void VirtualClock::MoveTo(Nanos time) {
  if (time <= now_) return;
  shared().now = now_ = time;
  std::erase_if(ticks_, [](const auto& each) { return each.second < kMostTicks; });
}

// An entry is left behind by a thread that was killed or has called exec. The new program has no
// handler for the tick, so only a thread that catches it is sent one.
void VirtualClock::Tick(wire::Sleeper& sleeper) {
  const auto tid = static_cast<pid_t>(sleeper.tid.load());
  if (threads_.Catches(tid, wire::kTickSignal) &&
      tgkill(static_cast<pid_t>(sleeper.pid), tid, wire::kTickSignal) == 0) {
    return;
  }
  sleeper.deadline = 0;
  sleeper.tid = 0;
}

Nanos VirtualClock::StepWhileBusy(std::optional<Nanos> wake) {
  const Nanos real = Now();
  if (real > last_idle_ + kLongestBusyTime) {
    MoveTo(std::min(now_ + real - last_step_, std::max(wake.value_or(INT64_MAX), now_)));
    for (wire::Sleeper& sleeper : SleepersIn(shared())) {
      if (const Nanos deadline = sleeper.deadline; deadline != 0 && deadline <= now_) Tick(sleeper);
    }
  }
  last_step_ = real;
  return std::clamp((real - last_idle_) / 8, kShortestNap, kLongestNap);
}

Nanos VirtualClock::Step(std::optional<Nanos> wake, bool quiet) {
  const bool looked = std::exchange(looked_, false);
  // Read between the two looks. After them, a thread could wake and list a later deadline unseen.
  wire::Sleeper* const sleeper = EarliestSleeper();
  const Nanos deadline = sleeper != nullptr ? sleeper->deadline.load() : 0;
  const ThreadWatch::Look look = quiet ? threads_.Next() : ThreadWatch::Look{Activity::kBusy};
  activity_ = look.activity;
  if (activity_ == Activity::kBusy) return StepWhileBusy(wake);
  if (activity_ == Activity::kIdle && !(looked && look.still)) {
    // The wait between two looks shows that no thread sleeps in a call that has yet to be taken in.
    looked_ = true;
    return 0;
  }
  last_idle_ = last_step_ = Now();
  if (activity_ == Activity::kStopped || (sleeper == nullptr && !wake)) return kLongestNap;
  if (sleeper == nullptr || (wake && *wake > now_ && *wake <= deadline)) {
    MoveTo(*wake);
  } else {
    MoveTo(deadline);
    ++ticks_[{sleeper->tid, deadline}];
    Tick(*sleeper);
  }
  return 0;
}

}  // namespace v4l2tape
