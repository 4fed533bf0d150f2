// Answers a helper process that only scans devices, such as GStreamer's plug-in scanner. Whether it
// runs depends on caches, so the trace need not have it, and its calls use up no step.
//
// A discovery call gets the answer of any recorded call like it. To learn what a codec supports, a
// scanner also sets formats on a memory-to-memory node, which changes only its own open file. From
// there on it follows a recorded open file that makes the same calls.

#ifndef V4L2_TAPE_REPLAY_PLAYER_SCANNERS_H_
#define V4L2_TAPE_REPLAY_PLAYER_SCANNERS_H_

#include <map>
#include <optional>
#include <vector>

#include "replay/player/pending_calls.h"
#include "schema/abi/decode_context.h"

namespace v4l2tape {

class Scanners {
 public:
  struct Found {
    pb::Event answer;
    uint64_t number = 0;  // Of the step that is followed, or 0 for the answer to a discovery call.
  };

  Scanners(const ReplayPlan& plan, const PendingCalls& pending) : plan_(plan), pending_(pending) {}

  bool Owns(uint32_t live_handle) const { return places_.contains(live_handle); }

  // The recorded answer to a scanner's call, if there is one.
  absl::StatusOr<std::optional<Found>> Find(const pb::Event& call, const DecodeContext& context);

  // Takes note that the call has been given what Find returned.
  void Answered(const pb::Event& call, const Found& found);

 private:
  // The last step that an open file has followed.
  struct Place {
    uint32_t handle = 0;
    uint64_t number = 0;
  };

  bool IsMemoryToMemory(const std::string& device) const;
  const Step* StepToFollow(const pb::Event& call, const DecodeContext& context) const;

  const ReplayPlan& plan_;
  const PendingCalls& pending_;
  std::optional<std::vector<pb::Event>> discoveries_;
  std::map<uint32_t, Place> places_;  // By live handle.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_SCANNERS_H_
