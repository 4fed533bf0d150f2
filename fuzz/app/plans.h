// Chooses the faults to inject in each run of `fuzz-app`.

#ifndef V4L2_TAPE_FUZZ_APP_PLANS_H_
#define V4L2_TAPE_FUZZ_APP_PLANS_H_

#include <string>
#include <vector>

#include "fuzz/values.h"

namespace v4l2tape::fuzz {

// The faults for one run, in the syntax of `mock --fault`.
using Plan = std::vector<std::string>;

class Planner {
 public:
  // `answers` are the ioctls of a run without faults. With `fields_only`, every fault changes a
  // field of an answer.
  Planner(std::vector<pb::Event> answers, bool fields_only, uint64_t seed);

  // Returns the next plan. The first plans each have one unusual but legal behaviour, such as
  // padded strides. Later ones are random combinations of faults.
  Plan Next();

 private:
  std::string LegalFault();
  std::string Refusal();
  std::string ChangedField();

  std::map<api::Ioctl, std::vector<pb::Event>> answers_;
  Vocabulary vocabulary_;
  std::vector<std::string> legal_faults_;
  size_t made_ = 0;
  bool fields_only_;
  Random random_;
};

// Whether the fault can never violate the V4L2 specification. For other faults, the rules of
// `check` decide.
bool IsAlwaysLegal(const std::string& fault);

// Returns the fault without its "@" part and without the value of its field, for example
// "VIDIOC_S_FMT:pix.width".
std::string KindOfFault(const std::string& fault);

// Returns variants of the fault that apply to earlier calls or frames, the earliest first.
std::vector<std::string> Earlier(const std::string& fault);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_APP_PLANS_H_
