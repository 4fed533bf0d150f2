// Makes inputs from the comparisons that a driver has made. If it compared the value of a field
// with some other number, then that number is worth trying in the field.

#ifndef V4L2_TAPE_FUZZ_HINTS_H_
#define V4L2_TAPE_FUZZ_HINTS_H_

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <unordered_set>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

using Comparisons = std::set<std::pair<uint64_t, uint64_t>>;

class Hints {
 public:
  // Nothing is learnt while the waiting inputs are as large as this.
  static constexpr size_t kMostWaitingBytes = 16 << 20;

  // `comparisons` is keyed by the index in `driven` of the call that made them.
  void Learn(const pb::Trace& driven, const std::map<int, Comparisons>& comparisons);

  // Each value is tried once for each field of each ioctl on each node.
  std::optional<pb::Trace> Next();

 private:
  std::vector<pb::Event> VariantsOf(const pb::Event& call, const Comparisons& comparisons);

  std::deque<std::string> inputs_;  // Serialised, which takes far less memory.
  size_t bytes_ = 0;
  std::unordered_set<size_t> tried_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_HINTS_H_
