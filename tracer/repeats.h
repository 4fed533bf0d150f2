// A cache in front of the Assembler. A call that equals a recent one byte for byte is emitted as a
// Repeat of that event, without being decoded again. Loops that poll a device consist mostly of
// such calls, and decoding a call costs more than making it. An ioctl that differs from a recent
// one only in its argument's bytes takes a shorter way too: see similar_ioctls.h.

#ifndef V4L2_TAPE_TRACER_REPEATS_H_
#define V4L2_TAPE_TRACER_REPEATS_H_

#include <functional>
#include <list>

#include "tracer/assembler.h"
#include "tracer/similar_ioctls.h"
#include "tracer/sink.h"

namespace v4l2tape {

class Repeats {
 public:
  // The times are CLOCK_MONOTONIC readings, not relative to the start of the recording. `changed`
  // is as for Spool::AddRepeat.
  using Emit = std::function<void(const std::shared_ptr<Repeat>&, std::string_view changed,
                                  Nanos began, Nanos ended)>;

  Repeats(Assembler& assembler, Emit emit) : assembler_(assembler), emit_(std::move(emit)) {}

  void Add(const wire::Message& message, std::string_view payload);

  // Call it with each event that the assembler emits.
  void Learn(const pb::Event& event);

  // Add holds back a kEnter message until the next message arrives. This passes it to the
  // assembler.
  void Settle();

 private:
  struct Exchange {
    wire::Message outcome;
    std::string question;
    std::string answer;
    std::shared_ptr<Repeat> repeat;  // Null until the call has been seen twice.
  };

  void Assemble(const wire::Message& message, std::string_view payload);
  void AddOutcome(const wire::Message& outcome, std::string_view answer);

  Assembler& assembler_;
  Emit emit_;
  bool holding_ = false;
  wire::Message entered_;
  std::string question_;
  std::string whole_;
  SimilarIoctls similar_;
  const wire::Message* outcome_ = nullptr;  // Set while the assembler completes a held call.
  std::list<Exchange> recent_;              // The most recently seen call is first.
  bool learning_ = false;  // The next event passed to Learn belongs to recent_.front().
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_REPEATS_H_
