#include "replay/player/pending_calls.h"

#include <poll.h>

#include <algorithm>

#include "base/status.h"
#include "replay/player/timing.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {

absl::Status PendingCalls::Fill(const std::function<bool()>& wanted) {
  while (!exhausted_ && (required_ < window_ || (wanted && wanted()))) {
    pb::Event event;
    ASSIGN_OR_RETURN(const bool more, trace_->Next(&event));
    exhausted_ = !more || event.has_gap();
    if (!exhausted_) Add(std::move(event));
  }
  return absl::OkStatus();
}

bool PendingCalls::Widen() {
  constexpr size_t kWidest = 1 << 15;
  if (exhausted_ || window_ == kWidest) return false;
  window_ *= 2;
  return true;
}

// Whether a step is one more try that found nothing ready, and is left out. Serving them all would
// make a program that sleeps between tries take as long as it did in the recording. A few quick
// tries are kept, because they may be a loop that empties a queue. So it is with the waits of a
// program that spins on a node that has gone.
bool PendingCalls::IsIdleRepeat(const Step& step) {
  constexpr int kMostTries = 8;
  const pb::Event& event = step.event;
  if (step.required) idle_runs_.erase(step.thread);
  bool spins = false;
  bool has_news = false;
  for (const pb::Wait::Entry& entry : event.wait().entries())
    ((entry.ready() & POLLHUP) != 0 ? spins : has_news) |= entry.ready() != 0;
  spins &= !has_news;
  if (!FoundNothingReady(event) && !spins) return false;
  IdleRun& run = idle_runs_[step.thread][{event.handle(), ReadyEvents(event)}];
  const bool slept = run.count > 0 && event.time_ns() - run.last_end > kShortestSleep;
  run = {slept ? kMostTries + 1 : std::min(run.count, kMostTries) + 1, EndOf(event)};
  return run.count > kMostTries;
}

// Moves a signal forward to the last wait or dequeue before the program acted on it. The number of
// frames that a program takes after a signal varies, and this way it gets all the recorded ones. If
// it kept streaming, the signal goes back to its recorded place.
void PendingCalls::Postpone(const Step& step) {
  const pb::Event& event = step.event;
  if (!moving_signal_ || signals_.empty()) return;
  if (!event.has_wait() && !IsBlockingIo(event)) {
    if (ChangesDevice(event) && !Does(event, api::QUEUE)) moving_signal_.reset();
  } else if (event.time_ns() < moving_signal_->event.time_ns() + kLongestSignalReaction) {
    signals_.back().number = step.number;
  } else {
    signals_.back() = *std::exchange(moving_signal_, std::nullopt);
  }
}

void PendingCalls::Add(pb::Event event) {
  const ThreadId thread{process_numbers_.Of(event), event.tid()};
  Step step{.number = ++events_read_, .event = std::move(event), .thread = thread};
  const pb::Event& call = step.event;
  if (call.has_signal()) return signals_.push_back(moving_signal_.emplace(std::move(step)));
  if (call.has_hotplug()) {
    first_hotplug_ = std::min(first_hotplug_, step.number);
    return hotplugs_.push_back(std::move(step));
  }
  Postpone(step);
  // The real kernel carries out close, dup and munmap, so they never reach the player. Nor does an
  // open that its own flags, O_EXCL or O_NOFOLLOW, make fail.
  const bool refused = call.has_open() && (call.error() == EEXIST || call.error() == ELOOP);
  if (refused || call.has_process() || call.has_exit() || call.has_close() || call.has_dup() ||
      call.has_munmap() || thread.process >= plan_.processes.size() ||
      plan_.processes[thread.process].scanner) {
    return;
  }
  step.required = !call.has_wait() && !WasInterrupted(call) && !FoundNothingReady(call);
  if (plan_.any_order_handles.contains(call.handle())) {
    step.any_order = IsCaptureQueueing(call) && Succeeded(call);
    step.required &= !step.any_order && !recorded_queues_.IsGrowth(call);
    CaptureQueue* queue = recorded_queues_.Of(call.handle(), call);
    if (queue != nullptr && Succeeded(call)) {
      step.queue_position = queue->PositionOf(call.ioctl().after().buffer().index());
      step.needs_no_buffer = !queue->ledger().ever_queued();
      queue->Follow(call);
    }
  }
  if (keep_ && keep_(step)) return;
  if (!IsIdleRepeat(step)) Restore(std::move(step));
}

std::vector<const Step*> PendingCalls::Heads() const {
  std::vector<const Step*> heads;
  for (const auto& [id, thread] : threads_) {
    for (const auto& [number, step] : thread) {
      heads.push_back(&step);
      if (step.required) break;
    }
  }
  return heads;
}

std::vector<const Step*> PendingCalls::CommutingQueries() const {
  std::vector<const Step*> queries;
  for (const auto& [id, thread] : threads_) {
    for (const auto& [number, step] : thread) {
      if (!step.required) continue;
      if (!IsQuery(step.event)) break;
      queries.push_back(&step);
    }
  }
  return queries;
}

const Step* PendingCalls::Next() const {
  const Step* next = nullptr;
  for (const Step* step : Heads()) {
    if (step->required && (next == nullptr || step->number < next->number)) next = step;
  }
  return next;
}

bool PendingCalls::AnyRequiredBefore(uint64_t number,
                                     absl::FunctionRef<bool(const pb::Event&)> test) const {
  for (const auto& [id, thread] : threads_) {
    for (auto it = thread.begin(); it != thread.end() && it->first < number; ++it) {
      if (it->second.required && test(it->second.event)) return true;
    }
  }
  return false;
}

bool PendingCalls::IsSignalBefore(const pb::Event& call) const {
  if (signals_.empty() || !(call.has_wait() || IsBlockingIo(call))) return false;
  const Step* next = Next();
  return next == nullptr || next->number > signals_.front().number;
}

std::vector<const Step*> PendingCalls::Required() const {
  std::vector<const Step*> steps;
  for (const auto& [id, thread] : threads_) {
    for (const auto& [number, step] : thread) {
      if (step.required) steps.push_back(&step);
    }
  }
  std::sort(steps.begin(), steps.end(),
            [](const Step* a, const Step* b) { return a->number < b->number; });
  return steps;
}

Step PendingCalls::Take(const Step& step) {
  Step taken = std::move(threads_[step.thread].extract(step.number).mapped());
  required_ -= taken.required ? 1 : 0;
  const bool resets_queue = ResetsQueue(taken.event) && Succeeded(taken.event);
  for (auto& [id, thread] : threads_) {
    for (auto it = thread.begin(); it != thread.end() && it->first < taken.number;) {
      const Step& earlier = it->second;
      if (earlier.required) break;
      const bool overtaken =
          id == taken.thread
              ? !taken.any_order
              : resets_queue && earlier.event.handle() == taken.event.handle() && earlier.any_order;
      it = overtaken ? thread.erase(it) : std::next(it);
    }
  }
  std::erase_if(threads_, [](const auto& thread) { return thread.second.empty(); });
  return taken;
}

void PendingCalls::Restore(Step step) {
  required_ += step.required ? 1 : 0;
  ThreadSteps& thread = threads_[step.thread];
  const uint64_t number = step.number;
  thread.emplace(number, std::move(step));
}

}  // namespace v4l2tape
