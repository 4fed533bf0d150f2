#include "replay/player/pending_calls.h"

#include <algorithm>

#include "base/status.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {

absl::Status Script::Fill() {
  while (!exhausted_ && required_ < window_) {
    pb::Event event;
    ASSIGN_OR_RETURN(const bool more, trace_->Next(&event));
    exhausted_ = !more || event.has_gap();
    if (!exhausted_) Add(std::move(event));
  }
  return absl::OkStatus();
}

bool Script::Widen() {
  constexpr size_t kWidest = 1 << 15;
  if (exhausted_ || window_ == kWidest) return false;
  window_ *= 2;
  return true;
}

// A program that finds nothing ready, and sleeps or spins before it tries again, would spend the
// whole recorded time on that. A few quick tries are kept: they may be a loop that empties a queue.
bool Script::IsIdleRepeat(const Step& step) {
  constexpr int kMostTries = 8;
  constexpr Nanos kSleep = 500 * kMicrosecond;
  const pb::Event& event = step.event;
  if (step.required) idle_runs_.erase(step.lane);
  if (!IsEmptyHanded(event)) return false;
  IdleRun& run = idle_runs_[step.lane][{event.handle(), ArrivalEvents(event)}];
  const bool slept = run.count > 0 && event.time_ns() - run.last_end > kSleep;
  run = {slept ? kMostTries + 1 : std::min(run.count, kMostTries) + 1, EndOf(event)};
  return run.count > kMostTries;
}

// A program takes a varying number of frames to act on a signal. So that it gets all that it got in
// the recording, the signal goes to its last try for one. If it streams on, the signal stays put.
void Script::Postpone(const Step& step) {
  constexpr Nanos kLongestReaction = 2 * kSecond;
  const pb::Event& event = step.event;
  if (!moving_signal_ || signals_.empty()) return;
  if (!event.has_wait() && !IsArrival(event)) {
    if (ChangesDevice(event) && !Is(event, api::VIDIOC_QBUF)) moving_signal_.reset();
  } else if (event.time_ns() < moving_signal_->event.time_ns() + kLongestReaction) {
    signals_.back().number = step.number;
  } else {
    signals_.back() = *std::exchange(moving_signal_, std::nullopt);
  }
}

void Script::Add(pb::Event event) {
  const LaneId lane{process_numbers_.Of(event), event.tid()};
  Step step{.number = ++events_read_, .event = std::move(event), .lane = lane};
  const pb::Event& call = step.event;
  if (call.has_signal()) return signals_.push_back(moving_signal_.emplace(std::move(step)));
  Postpone(step);
  // The kernel keeps count of descriptors and mappings, so those calls need no answer.
  if (call.has_process() || call.has_exit() || call.has_close() || call.has_dup() ||
      call.has_munmap() || lane.process >= survey_.processes.size() ||
      survey_.processes[lane.process].scout) {
    return;
  }
  step.required = !call.has_wait() && !IsCutShort(call) && !IsEmptyHanded(call);
  if (survey_.elastic_handles.contains(call.handle())) {
    step.elastic = IsCaptureQueueing(call) && Succeeded(call);
    step.required &= !step.elastic && !recorded_queues_.IsGrowth(call);
    CaptureQueue* queue = recorded_queues_.Of(call.handle(), call);
    if (queue != nullptr && Succeeded(call)) {
      step.queue_position = queue->PositionOf(call.ioctl().after().buffer().index());
      queue->Follow(call);
    }
  }
  if (!IsIdleRepeat(step)) Restore(std::move(step));
}

std::vector<const Step*> Script::Heads() const {
  std::vector<const Step*> heads;
  for (const auto& [id, lane] : lanes_) {
    for (const auto& [number, step] : lane) {
      heads.push_back(&step);
      if (step.required) break;
    }
  }
  return heads;
}

std::vector<const Step*> Script::CommutingQueries() const {
  std::vector<const Step*> queries;
  for (const auto& [id, lane] : lanes_) {
    for (const auto& [number, step] : lane) {
      if (!step.required) continue;
      if (!SpecOf(step.event.ioctl().name()).query()) break;
      queries.push_back(&step);
    }
  }
  return queries;
}

const Step* Script::Next() const {
  const Step* next = nullptr;
  for (const Step* step : Heads()) {
    if (step->required && (next == nullptr || step->number < next->number)) next = step;
  }
  return next;
}

bool Script::IsSignalBefore(const pb::Event& call) const {
  if (signals_.empty() || !(call.has_wait() || IsArrival(call))) return false;
  const Step* next = Next();
  return next == nullptr || next->number > signals_.front().number;
}

std::vector<const Step*> Script::Required() const {
  std::vector<const Step*> steps;
  for (const auto& [id, lane] : lanes_) {
    for (const auto& [number, step] : lane) {
      if (step.required) steps.push_back(&step);
    }
  }
  std::sort(steps.begin(), steps.end(),
            [](const Step* a, const Step* b) { return a->number < b->number; });
  return steps;
}

Step Script::Take(const Step& step) {
  Step taken = std::move(lanes_[step.lane].extract(step.number).mapped());
  required_ -= taken.required ? 1 : 0;
  const bool barrier = IsBarrier(taken.event) && Succeeded(taken.event);
  for (auto& [id, lane] : lanes_) {
    for (auto it = lane.begin(); it != lane.end() && it->first < taken.number;) {
      const Step& earlier = it->second;
      if (earlier.required) break;
      const bool overtaken =
          id == taken.lane
              ? !taken.elastic
              : barrier && earlier.event.handle() == taken.event.handle() && earlier.elastic;
      it = overtaken ? lane.erase(it) : std::next(it);
    }
  }
  std::erase_if(lanes_, [](const auto& lane) { return lane.second.empty(); });
  return taken;
}

void Script::Restore(Step step) {
  required_ += step.required ? 1 : 0;
  Lane& lane = lanes_[step.lane];
  const uint64_t number = step.number;
  lane.emplace(number, std::move(step));
}

}  // namespace v4l2tape
