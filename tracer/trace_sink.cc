#include "tracer/trace_sink.h"

#include <algorithm>

#include "base/status.h"
#include "schema/limits.h"

namespace v4l2tape {

TraceSink::TraceSink(std::unique_ptr<TraceWriter> writer) : writer_(std::move(writer)) {
  writer_->SpareRoom();
}

void TraceSink::AddFile(const pb::File& file) {
  if (!writer_->Add(file).ok()) ++files_refused_;
}

void TraceSink::StoreFrame(pb::Frame* frame, const std::string& bytes) {
  frame->clear_blob();
  if (!status_.ok() || Now() < no_frames_until_) return frame->set_omission(pb::FULL_DISK);
  const absl::StatusOr<uint64_t> blob = writer_->AddFrame(bytes);
  if (blob.ok()) return frame->set_blob(*blob);
  if (absl::IsInvalidArgument(blob.status())) return frame->set_omission(pb::TOO_LARGE);
  frame->set_omission(pb::FULL_DISK);
  // Skip frames for a second, rather than compress them only for the write to fail again.
  no_frames_until_ = Now() + kSecond;
  if (!absl::IsResourceExhausted(blob.status())) status_ = blob.status();
}

void TraceSink::Add(pb::Event event, const std::vector<std::string>& frames) {
  if (!status_.ok()) return;
  for (size_t i = 0; i < frames.size(); ++i) {
    if (frames[i].empty()) continue;
    StoreFrame(event.mutable_frames(static_cast<int>(i)), frames[i]);
  }
  MarkLoss(event.time_ns());
  const absl::Status added = writer_->Add(event);
  if (absl::IsInvalidArgument(added)) return AddRefusal(event.time_ns());
  summary_.Add(event);
  unwritten_calls_ += event.has_gap() ? event.gap().calls() : 1;
  Account(added);
}

void TraceSink::AddRepeats(const std::shared_ptr<Repeat>& repeat, std::string_view encoded,
                           std::span<const CallTime> times) {
  while (!times.empty() && status_.ok()) {
    const CallTime first = times.front();
    times = times.subspan(1);
    MarkLoss(first.start);
    const absl::Status added =
        writer_->AddRepeat(repeat->event, encoded, first.start, first.duration,
                           /*was_accepted=*/repeat->untallied != 0);
    if (absl::IsInvalidArgument(added)) {
      AddRefusal(first.start);
      continue;
    }
    const size_t more = added.ok() ? writer_->AddMoreRepeats(encoded, times) : 0;
    times = times.subspan(more);
    if (repeat->untallied == 0) untallied_.push_back(repeat);
    repeat->untallied += 1 + more;
    unwritten_calls_ += 1 + more;
    Account(added);
  }
}

// Writes a gap in place of a call that the format cannot hold. The time is clamped, because it may
// be the reason for the refusal.
void TraceSink::AddRefusal(Nanos time) {
  Add(GapEvent(std::clamp<Nanos>(time, 0, kLongestTime), pb::TOO_LARGE, 1), {});
}

// At the start of a chunk, adds a gap event for the calls lost so far. If that chunk cannot be
// written either, they are counted as lost again.
void TraceSink::MarkLoss(Nanos time) {
  if (writer_->unwritten() != 0) return;
  if (lost_calls_ == 0) {
    lost_at_ = time;
    return;
  }
  const pb::Event gap = GapEvent(lost_at_, pb::FULL_DISK, lost_calls_);
  status_.Update(writer_->Add(gap));
  summary_.Add(gap);
  unwritten_calls_ = std::exchange(lost_calls_, 0);
}

void TraceSink::TallyRepeats() {
  for (const auto& repeat : std::exchange(untallied_, {}))
    summary_.Add(repeat->event, std::exchange(repeat->untallied, 0));
}

// Handles the result of a write. If the disk is full, drops the unwritten events and rolls the
// summary back, so that it describes only what the file holds.
void TraceSink::Account(const absl::Status& outcome) {
  if (outcome.ok() && writer_->unwritten() != 0) return;
  TallyRepeats();
  if (outcome.ok()) {
    on_disk_ = summary_;
  } else if (absl::IsResourceExhausted(outcome)) {
    writer_->DropUnwritten();
    summary_ = on_disk_;
    lost_calls_ += unwritten_calls_;
  } else {
    status_.Update(outcome);
  }
  unwritten_calls_ = 0;
}

void TraceSink::Flush() {
  if (status_.ok()) Account(writer_->Flush());
}

absl::StatusOr<Written> TraceSink::Finish(const pb::Event* last) {
  Flush();
  RETURN_IF_ERROR(status_);
  MarkLoss(0);
  if (last != nullptr) Add(*last, {});
  RETURN_IF_ERROR(status_);
  RETURN_IF_ERROR(writer_->Finish());
  return Written{summary_, writer_->size(), files_refused_};
}

}  // namespace v4l2tape
