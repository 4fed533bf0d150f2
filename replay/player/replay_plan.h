// What the player must know about a whole trace before it answers the first call. It comes from the
// trace's index, or from one pass over a trace that has none.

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
  // A child that makes only discovery calls, for a parent that uses the nodes itself, as
  // GStreamer's plug-in scanner does. Whether it runs depends on caches that a trace does not hold.
  bool scanner = false;
};

struct ReplayPlan {
  // Unless the trace has an index, it reads all of it, and so finds any damage.
  static absl::StatusOr<ReplayPlan> Of(TraceReader& trace);

  // Whether a live process may be a scanner. A scanner is answered from Discoveries, in any order.
  bool IsScanner(const pb::Process& live) const;
  absl::StatusOr<std::vector<pb::Event>> Discoveries() const;

  std::vector<RecordedProcess> processes;
  std::set<std::string> users;  // The names of the programs that make ioctls.
  // Handles whose capture buffers come back in an order that depends on scheduling: several threads
  // use them, or their waits are also woken by other descriptors.
  std::set<uint32_t> any_order_handles;
  std::vector<pb::Event> inherited_opens;
  std::vector<std::string> encoded_discoveries;
  std::optional<pb::Exit> ending;
  int64_t end_time = 0;
  bool truncated = false;
  uint64_t first_gap = 0;  // The number of the first gap event, where the replay ends; or 0.
};

bool HaveSameProgram(const pb::Process& a, const pb::Process& b);
bool HaveSameArguments(const pb::Process& a, const pb::Process& b);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_REPLAY_PLAN_H_
