// Shrinks a script by leaving out ever shorter runs of calls.
//
//   while (auto candidate = minimiser.Next(best)) {
//     if (StillFails(*candidate)) best = *candidate;
//   }
//
// It goes from the end to the start, so its place does not depend on how a trial ends. Save Text()
// before each trial, and it can go on after a trial that took the machine down.

#ifndef V4L2_TAPE_FUZZ_MINIMISER_H_
#define V4L2_TAPE_FUZZ_MINIMISER_H_

#include <optional>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

class Minimiser {
 public:
  // From Text(). Anything else starts afresh.
  explicit Minimiser(const std::string& text = "");

  std::optional<pb::Trace> Next(const pb::Trace& best);
  std::string Text() const;

 private:
  int run_ = 0;  // How many calls a trial leaves out. 0 at the start.
  int end_ = 0;
  int single_passes_ = 0;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_MINIMISER_H_
