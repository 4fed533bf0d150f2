// Converts a trace into a sequence of calls that one thread can make again on other nodes.
//
// Duplicated descriptors are merged, so each open file has one descriptor and one close. Explicit
// calls are added for what the kernel closed or unmapped when a process exited. Dequeues, reads and
// writes that found nothing ready or were interrupted are left out. See call_order.h for the order.

#ifndef V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_
#define V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

class ProgramSide {
 public:
  // The calls on nodes that are not driven.
  struct LeftOut {
    std::map<std::string, uint64_t> calls;  // Their number on each node.
    std::set<std::string> with_settings;    // The nodes on which one changed a setting.
  };

  // Reads the whole trace once, so that a damaged trace fails before any call is made.
  static absl::StatusOr<ProgramSide> Of(TraceReader& trace);

  // The paths of the nodes that the trace uses, in the order of first use.
  const std::vector<std::string>& nodes() const { return nodes_; }
  bool has_gaps() const { return has_gaps_; }

  // Calls `visit` for each call, with its node renamed by `pairs`, which maps recorded paths to new
  // ones. Calls on other nodes are skipped.
  absl::StatusOr<LeftOut> ForEach(const std::map<std::string, std::string>& pairs,
                                  const std::function<void(const pb::Event&)>& visit) const;

 private:
  explicit ProgramSide(TraceReader& trace) : trace_(&trace) {}

  TraceReader* trace_;
  std::vector<std::string> nodes_;
  bool has_gaps_ = false;
  // The close of each file, keyed by the number of the event after which to make it.
  std::multimap<uint64_t, pb::Event> closes_;
  std::map<uint32_t, uint64_t> process_ends_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_PROGRAM_SIDE_H_
