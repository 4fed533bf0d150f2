// Chooses how the device misbehaves in each run of a program.

#ifndef V4L2_TAPE_FUZZ_APP_PLANS_H_
#define V4L2_TAPE_FUZZ_APP_PLANS_H_

#include <string>
#include <vector>

#include "fuzz/values.h"

namespace v4l2tape::fuzz {

// Specs for `mock --fault`.
using Plan = std::vector<std::string>;

class Planner {
 public:
  // `answers` are those of a run with no fault. With `fields_only`, it only changes their fields.
  Planner(std::vector<pb::Event> answers, bool fields_only, uint64_t seed);

  // First each kind of legal oddity alone, and then random mixtures.
  Plan Next();

 private:
  std::string Oddity();
  std::string Refusal();
  std::string ChangedField();

  std::map<api::Ioctl, std::vector<pb::Event>> answers_;
  Vocabulary vocabulary_;
  std::vector<std::string> oddities_;
  size_t made_ = 0;
  bool fields_only_;
  Random random_;
};

// Whether the fault is legal by construction. Any other needs the rules' verdict.
bool IsAlwaysLegal(const std::string& fault);

// The fault without its occasion, or the value of its field: "VIDIOC_S_FMT:pix.width".
std::string KindOfFault(const std::string& fault);

// The same fault on earlier occasions, the earliest first.
std::vector<std::string> Earlier(const std::string& fault);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_APP_PLANS_H_
