// Maps live handles, threads and processes to recorded ones.
//
// A handle is mapped when its open matches, and its calls can then match only steps of that
// recorded handle. Thread and process mappings only break ties, because thread pools hand work out
// differently in each run.

#ifndef V4L2_TAPE_REPLAY_PLAYER_IDENTITY_MAP_H_
#define V4L2_TAPE_REPLAY_PLAYER_IDENTITY_MAP_H_

#include <map>
#include <optional>
#include <vector>

#include "replay/device.h"
#include "replay/player/pending_calls.h"

namespace v4l2tape {

class IdentityMap {
 public:
  explicit IdentityMap(const ReplayPlan& plan) : plan_(plan) {}

  // The recorded handle, or nothing if the live one has none.
  std::optional<uint32_t> Recorded(uint32_t live_handle) const;

  // The recorded thread whose step the calling thread matched last.
  std::optional<ThreadId> RecordedThreadOf(const Call& call) const;

  // Whether the step is on the call's handle, or, for an open, in a process of the same program.
  bool MayMatch(const Call& call, const Step& step) const;

  // Among steps that all match a call, the highest wins.
  using Preference = std::tuple<bool, bool, bool, bool, bool, int64_t>;
  Preference PreferenceFor(const Call& call, const Step& step) const;

  void Played(const Call& call, const Step& step);

  // Two threads that open one node and make the same first calls may have been mapped to each
  // other's handle. If the call would match with the two swapped, swaps them and returns true.
  bool SwapHandles(const Call& call, const DecodeContext& decode_context, PendingCalls& pending);

 private:
  struct LiveProcess {
    std::string description;
    size_t recorded = 0;
  };

  std::optional<size_t> ProcessOf(const Call& call) const;
  void Exchange(uint32_t ours, uint32_t theirs, const std::vector<const Step*>& their_steps,
                PendingCalls& pending);

  const ReplayPlan& plan_;
  std::map<uint32_t, uint32_t> handles_;  // Live to recorded.
  std::map<uint32_t, ThreadId> threads_;
  std::map<uint32_t, LiveProcess> processes_;
  std::set<size_t> mapped_processes_;
  std::map<uint32_t, std::vector<Step>>
      early_steps_;  // The steps taken on each recorded handle that can still be swapped.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_IDENTITY_MAP_H_
