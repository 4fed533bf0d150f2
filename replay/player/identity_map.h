// Which live process, thread and handle plays which recorded one.
//
// Only handles bind for good. Threads and processes merely prefer the lanes that they have used.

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

  // The lane that the calling thread used last.
  std::optional<ThreadId> RecordedThreadOf(const Call& call) const;

  // Whether the step is on the call's handle, or, for an open, in a process that the caller may be.
  bool MayMatch(const Call& call, const Step& step) const;

  // Among steps that all match a call, the highest wins.
  using Preference = std::tuple<bool, bool, bool, bool, bool, int64_t>;
  Preference PreferenceFor(const Call& call, const Step& step) const;

  void Played(const Call& call, const Step& step);

  // Two threads that open one node and begin alike may have got each other's handle. If that
  // explains the call, exchanges the two and returns true.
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
  std::map<uint32_t, std::vector<Step>> early_steps_;  // What young recorded handles have done.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_IDENTITY_MAP_H_
