// Shrinks a fuzz input by removing ranges of consecutive calls, halving their length on each pass.
//
//   while (auto candidate = minimiser.Next(best)) {
//     if (StillFails(*candidate)) best = *candidate;
//   }
//
// Each pass goes from the end of the input to the start, so the next position does not depend on
// the result of a trial. If Text() is saved before each trial, minimising can resume after a trial
// that crashed the machine.

#ifndef V4L2_TAPE_FUZZ_MINIMISER_H_
#define V4L2_TAPE_FUZZ_MINIMISER_H_

#include <optional>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

class Minimiser {
 public:
  // Resumes from a state that Text() returned. Any other text starts from the beginning.
  explicit Minimiser(const std::string& text = "");

  std::optional<pb::Trace> Next(const pb::Trace& best);
  std::string Text() const;

 private:
  int run_ = 0;  // How many calls a trial removes. 0 before the first trial.
  int end_ = 0;
  int single_passes_ = 0;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_MINIMISER_H_
