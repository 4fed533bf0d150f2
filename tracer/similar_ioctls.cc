#include "tracer/similar_ioctls.h"

#include <cstring>

#include "intercept/call_events.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/wire_format.h"

namespace v4l2tape {

SimilarIoctls::Known* SimilarIoctls::Lookup(std::string_view question,
                                            const wire::Message& outcome) {
  for (auto known = known_.rbegin(); known != known_.rend(); ++known) {
    const wire::Message& other = known->outcome;
    if (other.tid == outcome.tid && other.pid == outcome.pid && other.result == outcome.result &&
        outcome.error == 0 && outcome.address == 0 && question.starts_with(known->call))
      return &*known;
  }
  return nullptr;
}

// The arguments are chosen as in Assembler::CompleteIoctl.
bool SimilarIoctls::Encode(Known& known, std::string_view before, std::string_view after) {
  const auto append = [&](int field, std::string_view bytes) {
    return known.transcoder->Append(field, bytes, &ioctl_);
  };
  ioctl_ = known.ioctl_start;
  if (before.size() != after.size() ||
      (known.request.kernel_reads() && !append(pb::Ioctl::kBeforeFieldNumber, before)) ||
      ((known.request.kernel_writes() || before != after) &&
       !append(pb::Ioctl::kAfterFieldNumber, after)))
    return false;
  known.encoded = known.event_start;
  AppendField(pb::Event::kIoctlFieldNumber, /*delimited=*/true, ioctl_.size(), &known.encoded);
  known.encoded += ioctl_;
  return true;
}

SimilarIoctls::Match SimilarIoctls::Find(Payload question, const wire::Message& outcome,
                                         Payload answer) {
  Known* known = Lookup(question.sent, outcome);
  if (known == nullptr) return {};
  if (question != Payload{known->question, known->question_zeros} ||
      answer != Payload{known->answer, known->answer_zeros}) {
    if (!Encode(*known, question.Whole(&before_).substr(known->call.size()), answer.Whole(&after_)))
      return {};
    known->question = question.sent;
    known->question_zeros = question.zeros;
    known->answer = answer.sent;
    known->answer_zeros = answer.zeros;
    known->is_as_repeat = known->encoded == known->repeat->encoded;
  }
  return {&known->repeat, known->is_as_repeat ? std::string_view() : known->encoded};
}

void SimilarIoctls::Learn(std::string_view question, const wire::Message& outcome,
                          const pb::Event& event) {
  constexpr size_t kMostKnown = 16;
  const pb::Ioctl& ioctl = event.ioctl();
  if (ArgumentField(ioctl.name()) == nullptr || outcome.error != 0 || outcome.address != 0 ||
      ioctl.bad_address() || IsDiscovery(event) || ioctl.after().has_media_entity_desc() ||
      SpecOf(ioctl.name()).buffers() != api::NO_ACTION || question.size() < sizeof(wire::Call) ||
      Lookup(question, outcome) != nullptr)
    return;
  wire::Call call;
  std::memcpy(&call, question.data(), sizeof call);
  const Request request = RequestOf(call, event.device());
  const std::tuple key(request.name, request.number, call.pointer_size, call.int64_alignment);
  if (known_.size() == kMostKnown) known_.erase(known_.begin());
  Known& known = known_.emplace_back(
      Known{std::string(question.substr(0, sizeof call)), outcome, request,
            &transcoders_.try_emplace(key, request).first->second, RepeatOf(event)});
  pb::Event bare = known.repeat->event;
  bare.mutable_ioctl()->clear_before();
  bare.mutable_ioctl()->clear_after();
  known.ioctl_start = bare.ioctl().SerializeAsString();
  bare.clear_ioctl();
  known.event_start = bare.SerializeAsString();
}

}  // namespace v4l2tape
