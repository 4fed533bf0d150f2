// The calls that a mock has answered, for `ctl calls`.
//
// Its memory is bounded. Calls that only move buffers or wait have a bound of their own, so that a
// long stream does not push out the calls that set it up.

#ifndef V4L2_TAPE_REPLAY_MOCK_CALL_LOG_H_
#define V4L2_TAPE_REPLAY_MOCK_CALL_LOG_H_

#include <deque>
#include <map>
#include <set>
#include <string>

#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape::mock {

class CallLog {
 public:
  // Sets the times in `answer`. `node` is the NodeContext::name of its node.
  void Add(pb::Event& answer, Nanos time, Nanos duration, const std::string& node);

  // The lines that `dump --format=json` would print for the calls on these nodes, or on all if
  // `nodes` is null. They start with a gap if older calls were dropped.
  std::string Json(const std::set<std::string>* nodes) const;

  // Drops the calls on these nodes, or on all.
  void Forget(const std::set<std::string>* nodes);

 private:
  static constexpr size_t kMostBytes = 8 << 20;  // For each of the two parts.

  struct Entry {
    size_t Size() const { return sizeof *this + encoded.size(); }

    uint64_t number;
    const std::string* node;  // In `nodes_`.
    std::string encoded;
  };
  struct Part {
    std::deque<Entry> entries;
    size_t bytes = 0;
    std::map<std::string, uint64_t> dropped;  // By node.
  };

  std::set<std::string> nodes_;
  Part traffic_;
  Part others_;
  uint64_t added_ = 0;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CALL_LOG_H_
