// Decides which inputs to run for one finding: first to confirm it, then to minimise it, and last
// to count how often the minimised input repeats it.
//
//   while (auto trial = triage.Next(best)) {
//     if (Fails(*trial) && triage.NoteRepeat(*trial) == Triage::kSmaller) best = *trial;
//   }
//
// If Text() is saved after each step, the work can resume after a trial that crashed the machine.

#ifndef V4L2_TAPE_FUZZ_TRIAGE_H_
#define V4L2_TAPE_FUZZ_TRIAGE_H_

#include <optional>
#include <string>

#include "fuzz/minimiser.h"

namespace v4l2tape::fuzz {

class Triage {
 public:
  struct Rate {
    int repeats = 0;
    int runs = 0;
  };
  enum Repeat { kNotTheTrial, kSame, kSmaller };

  // Resumes from a state that Text() returned. Any other text starts from the beginning.
  explicit Triage(const std::string& text = "");
  std::string Text() const;

  // Returns nullopt when it is done.
  std::optional<pb::Trace> Next(const pb::Trace& best);
  // Says that `input` has shown the finding.
  Repeat NoteRepeat(const pb::Trace& input);

  // Whether the input as it was found is the better one to hand on, as it repeats far more often.
  bool PrefersOriginal() const;
  // Of the input to hand on.
  Rate rate() const { return PrefersOriginal() ? original_ : minimised_; }

 private:
  enum Phase { kConfirming, kMinimising, kCounting };

  std::optional<pb::Trace> Choose(const pb::Trace& best);

  int phase_ = kConfirming;
  Rate original_;
  Rate minimised_;
  int smaller_trials_ = 0;
  uint64_t trial_ = 0;  // Identifies the input that is running.
  Minimiser minimiser_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_TRIAGE_H_
