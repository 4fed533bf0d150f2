#include "tracer/spool.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>

#include "intercept/processes.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostFrameBytes = 56 << 20;
constexpr size_t kMostCallBytes = 8 << 20;
constexpr size_t kBatchBytes = 256 << 10;
constexpr Nanos kFlushInterval = 200 * kMillisecond;
constexpr int kBlockedSamples = 100;  // Samples are taken a millisecond apart.

}  // namespace

Spool::Spool(Sink& sink, Patience patience, std::function<void()> waiting)
    : sink_(sink), patience_(patience), waiting_(std::move(waiting)) {}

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

bool Spool::AdmitCall(Nanos time, size_t bytes) {
  if (batch_.call_bytes > kBatchBytes) Submit();
  if (AwaitRoom(call_bytes_, kMostCallBytes, std::max(patience_, Patience::kProcessor)) !=
      pb::NOT_OMITTED) {
    if (lost_calls_ == 0) lost_at_ = time;
    return false;
  }
  MarkLostCalls();
  batch_.call_bytes += bytes;
  return true;
}

// Also refuses frames once half the budget for calls is used, so that frames are dropped first.
pb::Omission Spool::AdmitFrames(size_t bytes) {
  const pb::Omission omission = AwaitRoom(call_bytes_, kMostCallBytes / 2, patience_);
  if (omission != pb::NOT_OMITTED) return omission;
  return AwaitRoom(frame_bytes_, kMostFrameBytes - std::min(bytes, kMostFrameBytes), patience_);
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

void Spool::AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration) {
  // Count the Repeat's own size once for each run of it, because the queue may become its last
  // owner.
  const bool first = batch_.items.empty() || batch_.items.back().repeat != repeat;
  if (AdmitCall(time, 2 * sizeof(Item) + (first ? repeat->encoded.size() : 0))) {
    batch_.items.push_back({repeat, time, duration});
  } else {
    ++lost_calls_;
  }
}

void Spool::AddJob(std::function<void()> job) {
  batch_.items.push_back({.job = std::make_unique<std::function<void()>>(std::move(job))});
}

void Spool::Submit() {
  if (batch_.items.empty()) return;
  call_bytes_ += batch_.call_bytes;
  const std::lock_guard lock(mutex_);
  batches_.push_back(std::exchange(batch_, {}));
  changed_.notify_one();
}

void Spool::Stop() {
  if (!worker_.joinable()) return;
  MarkLostCalls();
  Submit();
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_one();
  }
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
                        [this] { return stopping_ || !batches_.empty(); });
      if (stopping_ && batches_.empty()) return;
      if (!batches_.empty()) {
        batch = std::move(batches_.front());
        batches_.pop_front();
      }
    }
    for (const Item& item : batch.items) {
      if (item.job) {
        (*item.job)();
      } else {
        sink_.AddRepeat(item.repeat, item.time, item.duration);
      }
    }
    call_bytes_ -= batch.call_bytes;
    flush_if_due();
  }
}

}  // namespace v4l2tape
