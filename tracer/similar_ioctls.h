// Encodes an ioctl that differs from a recent one only in the bytes of its argument, without
// building a message (schema/abi/transcode.h). It takes successful calls that have no pointers, and
// from whose arguments no other part of the recorder learns anything.

#ifndef V4L2_TAPE_TRACER_SIMILAR_IOCTLS_H_
#define V4L2_TAPE_TRACER_SIMILAR_IOCTLS_H_

#include <map>
#include <vector>

#include "schema/abi/transcode.h"
#include "tracer/record_channel.h"
#include "tracer/sink.h"

namespace v4l2tape {

// The payload of a message, as it was sent.
struct Payload {
  bool operator==(const Payload&) const = default;

  // With the zeros that were left out. The result lies in `room`.
  std::string_view Whole(std::string* room) const {
    return room->assign(sent).append(std::min<size_t>(zeros, wire::kMaxPayload), '\0');
  }

  std::string_view sent;
  uint32_t zeros = 0;
};

class SimilarIoctls {
 public:
  // Both are valid until the next call.
  struct Match {
    const std::shared_ptr<Repeat>* repeat = nullptr;
    std::string_view encoded;  // The event without its times, unless it is the repeat's own.
  };

  // `question` and `answer` are the payloads of the call's kEnter and kLeave messages.
  Match Find(Payload question, const wire::Message& outcome, Payload answer);

  // `event` is what the assembler has made of such a call.
  void Learn(std::string_view question, const wire::Message& outcome, const pb::Event& event);

  void Clear() { known_.clear(); }

 private:
  struct Known {
    std::string call;  // The bytes of its wire::Call.
    wire::Message outcome;
    Request request;
    const Transcoder* transcoder = nullptr;
    std::shared_ptr<Repeat> repeat;
    std::string event_start;  // The encoded event without its ioctl.
    std::string ioctl_start;  // The encoded ioctl without its arguments.
    // The last call.
    std::string question, answer, encoded;
    uint32_t question_zeros = 0;
    uint32_t answer_zeros = 0;
    bool is_as_repeat = false;
  };

  Known* Lookup(std::string_view question, const wire::Message& outcome);
  bool Encode(Known& known, std::string_view before, std::string_view after);

  std::vector<Known> known_;
  std::map<std::tuple<api::Ioctl, uint32_t, int, int>, Transcoder> transcoders_;
  std::string before_, after_, ioctl_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SIMILAR_IOCTLS_H_
