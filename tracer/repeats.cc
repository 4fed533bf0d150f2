#include "tracer/repeats.h"

#include <algorithm>

namespace v4l2tape {

void Repeats::Add(const wire::Message& message, std::string_view payload) {
  if (holding_ && message.report == wire::Report::kLeave && message.serial == entered_.serial)
    return AddOutcome(message, payload);
  Settle();
  if (message.report != wire::Report::kEnter) return assembler_.Add(message, payload);
  assembler_.NoteEnter(message);
  holding_ = true;
  entered_ = message;
  question_ = payload;
}

void Repeats::Settle() {
  if (std::exchange(holding_, false)) assembler_.Add(entered_, question_);
}

void Repeats::AddOutcome(const wire::Message& outcome, std::string_view answer) {
  constexpr size_t kMostRecent = 16;
  const auto same = [&](const Exchange& known) {
    const wire::Message& other = known.outcome;
    return other.tid == outcome.tid && other.pid == outcome.pid && other.result == outcome.result &&
           other.error == outcome.error && other.address == outcome.address &&
           known.question == question_ && known.answer == answer;
  };
  const auto found = std::find_if(recent_.begin(), recent_.end(), same);
  const bool seen = found != recent_.end();
  if (seen) {
    recent_.splice(recent_.begin(), recent_, found);
    if (found->repeat) {
      holding_ = false;
      return emit_(found->repeat, entered_.time, outcome.time);
    }
  } else {
    if (recent_.size() == kMostRecent) recent_.pop_back();
    recent_.push_front({outcome, question_, std::string(answer)});
  }
  Settle();
  learning_ = seen;
  assembler_.Add(outcome, answer);
  learning_ = false;
}

void Repeats::Learn(const pb::Event& event) {
  // Other events, such as an open or a new process, may change what a handle or thread id refers
  // to.
  if (!event.has_ioctl() && !event.has_wait() && !event.has_read() && !event.has_write())
    return recent_.clear();
  if (!std::exchange(learning_, false) || recent_.empty()) return;
  auto repeat = std::make_shared<Repeat>(Repeat{event});
  repeat->event.clear_time_ns();
  repeat->event.clear_duration_ns();
  repeat->encoded = repeat->event.SerializeAsString();
  recent_.front().repeat = std::move(repeat);
}

}  // namespace v4l2tape
