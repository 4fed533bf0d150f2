// The calls of a trace as one thread can make them again, on other nodes.
//
// Each open file has one descriptor and one close. What the kernel closed or unmapped when a
// process ended has a call of its own. Tries that found nothing ready are left out.

#ifndef V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_
#define V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

class ProgramSide {
 public:
  // Reads the whole trace once, so damage shows before any call is made.
  static absl::StatusOr<ProgramSide> Of(TraceReader& trace);

  // In the order of their first use.
  const std::vector<std::string>& nodes() const { return nodes_; }
  bool has_gaps() const { return has_gaps_; }

  // `pairs` renames nodes. Calls on a node that it lacks are counted, by node, and not visited.
  absl::StatusOr<std::map<std::string, uint64_t>> ForEach(
      const std::map<std::string, std::string>& pairs,
      const std::function<void(const pb::Event&)>& visit) const;

 private:
  explicit ProgramSide(TraceReader& trace) : trace_(&trace) {}

  TraceReader* trace_;
  std::vector<std::string> nodes_;
  bool has_gaps_ = false;
  std::multimap<uint64_t, pb::Event> closes_;  // By the number of the event that they follow.
  std::map<uint32_t, uint64_t> process_ends_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_
