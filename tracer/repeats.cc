#include "tracer/repeats.h"

#include <algorithm>

namespace v4l2tape {

void Repeats::Add(const wire::Message& message, std::string_view payload) {
  if (holding_ && message.report == wire::Report::kLeave && message.serial == entered_.serial)
    return AddOutcome(message, payload);
  Settle();
  if (message.report != wire::Report::kEnter) return Assemble(message, payload);
  assembler_.NoteEnter(message);
  holding_ = true;
  entered_ = message;
  question_ = payload;
}

void Repeats::Settle() {
  if (std::exchange(holding_, false)) Assemble(entered_, question_);
}

void Repeats::Assemble(const wire::Message& message, std::string_view payload) {
  if (message.zeros == 0) return assembler_.Add(message, payload);
  assembler_.Add(message, Payload{payload, message.zeros}.Whole(&whole_));
}

void Repeats::AddOutcome(const wire::Message& outcome, std::string_view answer) {
  constexpr size_t kMostRecent = 16;
  if (const SimilarIoctls::Match match =
          similar_.Find({question_, entered_.zeros}, outcome, {answer, outcome.zeros});
      match.repeat) {
    holding_ = false;
    return emit_(*match.repeat, match.encoded, entered_.time, outcome.time);
  }
  const auto same = [&](const Exchange& known) {
    const wire::Message& other = known.outcome;
    return other.tid == outcome.tid && other.pid == outcome.pid && other.result == outcome.result &&
           other.error == outcome.error && other.address == outcome.address &&
           other.zeros == outcome.zeros && known.question == question_ && known.answer == answer;
  };
  const auto found = std::find_if(recent_.begin(), recent_.end(), same);
  const bool seen = found != recent_.end();
  if (seen) {
    recent_.splice(recent_.begin(), recent_, found);
    if (found->repeat) {
      holding_ = false;
      return emit_(found->repeat, {}, entered_.time, outcome.time);
    }
  } else {
    if (recent_.size() == kMostRecent) recent_.pop_back();
    recent_.push_front({outcome, question_, std::string(answer)});
  }
  Settle();
  learning_ = seen;
  outcome_ = &outcome;
  Assemble(outcome, answer);
  outcome_ = nullptr;
  learning_ = false;
}

void Repeats::Learn(const pb::Event& event) {
  // Other events, such as an open or a new process, may change what a handle or thread id refers
  // to.
  if (!event.has_ioctl() && !event.has_wait() && !event.has_read() && !event.has_write()) {
    similar_.Clear();
    return recent_.clear();
  }
  if (outcome_ != nullptr) similar_.Learn(question_, *outcome_, event);
  if (!std::exchange(learning_, false) || recent_.empty()) return;
  recent_.front().repeat = RepeatOf(event);
}

}  // namespace v4l2tape
