#include "tracer/spool.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <future>

#include "intercept/processes.h"

namespace v4l2tape {
namespace {

constexpr size_t kBatchBytes = 256 << 10;
constexpr Nanos kFlushInterval = 200 * kMillisecond;
constexpr int kBlockedSamples = 100;  // Samples are taken a millisecond apart.

}  // namespace

Spool::Spool(Sink& sink, Patience patience, MemoryBudget budget, std::function<void()> waiting)
    : sink_(sink), patience_(patience), budget_(budget), waiting_(std::move(waiting)) {}

pb::Omission Spool::AwaitRoom(const std::atomic<size_t>& queued, size_t most, Patience patience) {
  while (queued > most) {
    Submit();
    const bool blocked = worker_id_ != 0 && !IsRunnable(worker_id_);
    blockage_ = std::clamp(blockage_ + (blocked ? 1 : -4), 0, kBlockedSamples);
    if (patience == Patience::kNone) return blocked ? pb::SLOW_DISK : pb::RECORDER_BEHIND;
    if (patience == Patience::kProcessor && blockage_ == kBlockedSamples) return pb::SLOW_DISK;
    waiting_();
    usleep(1000);
  }
  return pb::NOT_OMITTED;
}

inline bool Spool::AdmitCall(Nanos time, size_t bytes) {
  if (batch_.call_bytes > kBatchBytes) Submit();
  if (call_bytes_ > budget_.queued_calls() &&
      AwaitRoom(call_bytes_, budget_.queued_calls(), std::max(patience_, Patience::kProcessor)) !=
          pb::NOT_OMITTED) {
    if (lost_calls_ == 0) lost_at_ = time;
    return false;
  }
  if (lost_calls_ != 0) MarkLostCalls();
  batch_.call_bytes += bytes;
  return true;
}

// Also refuses frames once half the budget for calls is used, so that frames are dropped first.
pb::Omission Spool::AdmitFrames(size_t bytes) {
  const pb::Omission omission = AwaitRoom(call_bytes_, budget_.queued_calls() / 2, patience_);
  if (omission != pb::NOT_OMITTED) return omission;
  const size_t most = budget_.queued_frames(bytes);
  return AwaitRoom(frame_bytes_, most - std::min(bytes, most), patience_);
}

void Spool::MarkLostCalls() {
  if (lost_calls_ == 0) return;
  const pb::Event gap = GapEvent(lost_at_, pb::SLOW_DISK, std::exchange(lost_calls_, 0));
  AddJob([this, gap] { sink_.Add(gap, {}); });
}

void Spool::Add(pb::Event event, std::vector<std::string> frames) {
  // Estimate the memory use: a parsed message takes several times its encoded size.
  if (!AdmitCall(event.time_ns(), 512 + 4 * event.ByteSizeLong())) {
    lost_calls_ += event.has_gap() ? event.gap().calls() : 1;
    return;
  }
  size_t size = 0;
  for (const std::string& bytes : frames) size += bytes.size();
  const pb::Omission omission = size == 0 ? pb::NOT_OMITTED : AdmitFrames(size);
  if (omission != pb::NOT_OMITTED) {
    for (pb::Frame& frame : *event.mutable_frames()) frame.set_omission(omission);
    frames.clear();
    size = 0;
  }
  frame_bytes_ += size;
  AddJob([this, size, event = std::move(event), frames = std::move(frames)]() mutable {
    sink_.Add(std::move(event), std::exchange(frames, {}));
    frame_bytes_ -= size;
  });
  if (size != 0) Submit();
}

void Spool::AddRepeat(const std::shared_ptr<Repeat>& repeat, std::string_view changed, Nanos time,
                      Nanos duration) {
  const auto continues_run = [&] {
    return !batch_.items.empty() && batch_.items.back().repeat == repeat;
  };
  const auto is_same_as_last = [&] {
    return changed.empty() && continues_run() && batch_.items.back().changed_size == 0;
  };
  // Count the Repeat's own size once for each run of it, because the queue may become its last
  // owner. Vectors take up to twice the room that they use.
  const size_t bytes =
      2 * (sizeof(CallTime) + changed.size() + (is_same_as_last() ? 0 : sizeof(Item))) +
      (continues_run() ? 0 : repeat->encoded.size());
  if (!AdmitCall(time, bytes)) {
    ++lost_calls_;
    return;
  }
  if (!is_same_as_last()) batch_.items.push_back({repeat, 0, changed.size()});
  ++batch_.items.back().count;
  batch_.times.push_back({time, duration});
  if (!changed.empty()) batch_.changed += changed;
}

void Spool::AddJob(std::function<void()> job) {
  batch_.items.push_back({.job = std::make_unique<std::function<void()>>(std::move(job))});
}

void Spool::Submit() {
  if (batch_.items.empty()) return;
  call_bytes_ += batch_.call_bytes;
  const std::lock_guard lock(mutex_);
  batches_.push_back(std::exchange(batch_, std::exchange(spare_, {})));
  changed_.notify_one();
}

void Spool::AwaitFlush(Nanos longest) {
  const auto done = std::make_shared<std::promise<void>>();
  AddJob([this, done] {
    sink_.Flush();
    done->set_value();
  });
  const std::future<void> flushed = done->get_future();
  Submit();
  flushed.wait_for(std::chrono::nanoseconds(longest));
}

void Spool::Stop(std::function<void()> last) {
  if (!worker_.joinable()) return;
  MarkLostCalls();
  Submit();
  std::unique_lock lock(mutex_);
  last_job_ = std::move(last);
  changed_.notify_all();
  while (!changed_.wait_for(lock, std::chrono::milliseconds(1), [this] { return stopped_; })) {
    lock.unlock();
    waiting_();
    lock.lock();
  }
  lock.unlock();
  worker_.join();
}

void Spool::Work() {
  worker_id_ = gettid();
  Nanos due = Now();
  const auto flush_if_due = [&] {
    if (Now() < due) return;
    sink_.Flush();
    due = Now() + kFlushInterval;
  };
  while (true) {
    Batch batch;
    {
      std::unique_lock lock(mutex_);
      changed_.wait_for(lock, std::chrono::nanoseconds(due - Now()),
                        [this] { return last_job_ || !batches_.empty(); });
      if (last_job_ && batches_.empty()) {
        lock.unlock();
        last_job_();
        lock.lock();
        stopped_ = true;
        return changed_.notify_all();
      }
      if (!batches_.empty()) {
        batch = std::move(batches_.front());
        batches_.pop_front();
      }
    }
    std::string_view changed = batch.changed;
    std::span<const CallTime> times = batch.times;
    for (const Item& item : batch.items) {
      if (item.job) {
        (*item.job)();
      } else {
        sink_.AddRepeats(
            item.repeat,
            item.changed_size == 0 ? item.repeat->encoded : changed.substr(0, item.changed_size),
            times.first(item.count));
        times = times.subspan(item.count);
        changed.remove_prefix(item.changed_size);
      }
    }
    call_bytes_ -= std::exchange(batch.call_bytes, 0);
    if (!batch.items.empty()) {
      batch.items.clear();
      batch.times.clear();
      batch.changed.clear();
      const std::lock_guard lock(mutex_);
      spare_ = std::move(batch);
    }
    flush_if_due();
  }
}

}  // namespace v4l2tape
