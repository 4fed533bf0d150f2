// Collects the calls on a finding's node just before and after its first occurrence.

#ifndef V4L2_TAPE_DIFFER_NEARBY_CALLS_H_
#define V4L2_TAPE_DIFFER_NEARBY_CALLS_H_

#include <deque>
#include <string>
#include <vector>

#include "differ/rule.h"

namespace v4l2tape {

class NearbyCalls {
 public:
  struct Call {
    uint64_t event = 0;
    std::string text;  // As `dump` prints it, shortened if it is very long.
  };

  // `findings` must outlive this object.
  explicit NearbyCalls(const std::vector<Finding>& findings);

  // Takes each event of the trace in turn.
  void Add(const pb::Event& event, uint64_t number);

  // The calls for the finding with this index. To keep a report small, only the first hundred
  // findings have any.
  std::deque<Call> Of(size_t finding) const;

 private:
  const std::vector<Finding>& findings_;
  std::vector<std::deque<Call>> calls_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_NEARBY_CALLS_H_
