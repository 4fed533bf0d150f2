// Stands before the assembler, and spares it the calls that equal a recent one byte for byte. Loops
// that poll a device make little else, and decoding a call costs more than making it.

#ifndef V4L2_TAPE_TRACER_REPEATS_H_
#define V4L2_TAPE_TRACER_REPEATS_H_

#include <functional>
#include <list>

#include "tracer/assembler.h"
#include "tracer/sink.h"

namespace v4l2tape {

class Repeats {
 public:
  // The times are the clock's own.
  using Emit = std::function<void(const std::shared_ptr<Repeat>&, Nanos began, Nanos ended)>;

  Repeats(Assembler& assembler, Emit emit) : assembler_(assembler), emit_(std::move(emit)) {}

  void Add(const wire::Message& message, std::string_view payload);

  // Call it with each event that the assembler emits.
  void Learn(const pb::Event& event);

  // Passes on the entry of a call that it holds back.
  void Settle();

 private:
  struct Exchange {
    wire::Message outcome;
    std::string question;
    std::string answer;
    std::shared_ptr<Repeat> repeat;  // Made when it is seen a second time.
  };

  void AddOutcome(const wire::Message& outcome, std::string_view answer);

  Assembler& assembler_;
  Emit emit_;
  bool holding_ = false;
  wire::Message entered_;
  std::string question_;
  std::list<Exchange> recent_;  // The latest is first.
  bool learning_ = false;       // The next event is that of the first of them.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_REPEATS_H_
