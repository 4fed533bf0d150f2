// What the player must know about a whole trace before it answers the first call.

#ifndef V4L2_TAPE_REPLAY_PLAYER_REPLAY_PLAN_H_
#define V4L2_TAPE_REPLAY_PLAYER_REPLAY_PLAN_H_

#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/file/trace_index.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

struct RecordedProcess {
  pb::Process description;
  bool threaded = false;
  bool closed_all = false;  // Its last call was a close, so it was not killed in mid-stream.
  bool is_child = false;    // Of another process of the command, which may signal it.
  // A child that only looks the nodes over for a parent that uses them itself, as a plug-in scanner
  // does. Whether it runs depends on caches that a trace does not hold.
  bool scanner = false;
};

struct ReplayPlan {
  // Unless the trace has an outline, it reads all of it, and so finds any damage.
  static absl::StatusOr<ReplayPlan> Of(TraceReader& trace);

  // Whether a live process may be a scout. Scouts are answered from these, in any order.
  bool IsScanner(const pb::Process& live) const;
  absl::StatusOr<std::vector<pb::Event>> Discoveries() const;

  std::vector<RecordedProcess> processes;
  std::set<std::string> users;  // The names of the programs that make ioctls.
  // Handles whose capture buffers come back in an order that depends on scheduling: several threads
  // use them, or their waits are also woken by other descriptors.
  std::set<uint32_t> elastic_handles;
  std::vector<pb::Event> inherited_opens;
  std::vector<std::string> encoded_discoveries;
  std::optional<pb::Exit> ending;
  int64_t end_time = 0;
  bool truncated = false;
  uint64_t first_gap = 0;  // The number of that event, at which the replay ends.
};

bool HaveSameProgram(const pb::Process& a, const pb::Process& b);
bool HaveSameArguments(const pb::Process& a, const pb::Process& b);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_REPLAY_PLAN_H_
