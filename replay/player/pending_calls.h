// The recorded calls that the program has yet to make, as one list of steps for each recorded
// thread.
//
// A thread's required steps must be made in order. Its optional steps are those whose number
// depends on scheduling; they are dropped when a later step of that thread is taken. The trace is
// read a window at a time, so memory does not grow with its length.

#ifndef V4L2_TAPE_REPLAY_PLAYER_PENDING_CALLS_H_
#define V4L2_TAPE_REPLAY_PLAYER_PENDING_CALLS_H_

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <tuple>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/clock.h"
#include "replay/player/capture_queue.h"
#include "replay/player/replay_plan.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

struct ThreadId {
  size_t process = 0;  // An index into ReplayPlan::processes.
  uint32_t thread = 0;

  friend auto operator<=>(const ThreadId&, const ThreadId&) = default;
};

struct Step {
  uint64_t number = 0;  // Of the event in the trace, from 1.
  pb::Event event;
  ThreadId thread;
  bool required = true;
  bool any_order = false;     // A VIDIOC_QBUF that may come in any order.
  size_t queue_position = 0;  // For a VIDIOC_DQBUF: how many buffers were queued before its own.
  // For a VIDIOC_DQBUF: a faulty driver returned a buffer although none had been queued.
  bool needs_no_buffer = false;
};

class PendingCalls {
 public:
  using ThreadSteps = std::map<uint64_t, Step>;

  // `plan` must outlive this object.
  PendingCalls(std::unique_ptr<TraceReader> trace, const ReplayPlan& plan)
      : trace_(std::move(trace)), plan_(plan) {
    // A wide window lets one thread run far ahead of another. With one thread, it is only a cost.
    if (plan.processes.size() == 1 && !plan.processes[0].threaded) window_ = 64;
  }

  const TraceReader& trace() const { return *trace_; }
  const std::map<ThreadId, ThreadSteps>& threads() const { return threads_; }
  std::deque<Step>& signals() { return signals_; }
  std::deque<Step>& hotplugs() { return hotplugs_; }

  // Whether the trace has a hotplug event before event `number`, and all such have been taken.
  bool HasPassedHotplugsBefore(uint64_t number) const {
    return first_hotplug_ < number && (hotplugs_.empty() || hotplugs_.front().number > number);
  }

  // `keep` then sees each step first. If it returns true, the step is left out of the lists.
  void ShareWith(std::function<bool(Step&)> keep) { keep_ = std::move(keep); }

  // Reads on until the window is full, and for as long as `wanted` returns true.
  absl::Status Fill(const std::function<bool()>& wanted = nullptr);

  // Doubles the window, and returns false if the trace has no more or the window is at its widest.
  bool Widen();

  // The steps that may come next in some thread: each thread's first required one, and the optional
  // ones before it.
  std::vector<const Step*> Heads() const;

  // The queries that come next in each thread, up to its first other required step. They leave
  // the device as it was, so any may come first. libcamera's order changes from run to run.
  std::vector<const Step*> CommutingQueries() const;

  // The earliest required step, or null.
  const Step* Next() const;

  // Whether any required step before event `number`, in any thread, passes the test.
  bool AnyRequiredBefore(uint64_t number, absl::FunctionRef<bool(const pb::Event&)> test) const;

  // Whether a signal comes before the answer to this call.
  bool IsSignalBefore(const pb::Event& call) const;

  // Whether a signal must be sent just before this step is answered.
  bool IsSignalWith(const Step& step) const {
    return !signals_.empty() && signals_.front().number == step.number;
  }

  // Every required step in the window, in the recorded order.
  std::vector<const Step*> Required() const;

  // Removes a step, and the optional ones that can no longer come before it.
  Step Take(const Step& step);

  // Undoes Take, except for the optional steps.
  void Restore(Step step);

 private:
  void Add(pb::Event event);
  bool IsIdleRepeat(const Step& step);
  void Postpone(const Step& step);

  struct IdleRun {
    int count = 0;
    int64_t last_end = 0;
  };

  std::unique_ptr<TraceReader> trace_;
  const ReplayPlan& plan_;
  std::function<bool(Step&)> keep_;
  std::map<ThreadId, ThreadSteps> threads_;
  std::deque<Step> signals_;
  std::deque<Step> hotplugs_;
  uint64_t first_hotplug_ = UINT64_MAX;
  // The last signal at its recorded place, while it is being postponed.
  std::optional<Step> moving_signal_;
  size_t required_ = 0;  // Fill reads until there are `window_` required steps.
  size_t window_ = 1024;
  bool exhausted_ = false;

  uint64_t events_read_ = 0;
  ProcessNumbers process_numbers_;
  CaptureQueues recorded_queues_;
  std::map<ThreadId, std::map<std::pair<uint32_t, uint32_t>, IdleRun>> idle_runs_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_PENDING_CALLS_H_
