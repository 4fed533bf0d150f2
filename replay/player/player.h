// The strict device: it gives the recorded answers to the recorded calls, and refuses all others.
//
//   ASSIGN_OR_RETURN(auto player, Player::Open(path, monitor, /*realtime=*/false));
//
// docs/replay.md says what may differ from the recording and what may not.

#ifndef V4L2_TAPE_REPLAY_PLAYER_PLAYER_H_
#define V4L2_TAPE_REPLAY_PLAYER_PLAYER_H_

#include <map>
#include <memory>
#include <set>
#include <string>

#include "replay/device.h"
#include "replay/player/identity_map.h"
#include "replay/player/pacing.h"
#include "replay/player/pending_calls.h"
#include "replay/player/placeholder_frames.h"
#include "replay/player/readiness.h"
#include "replay/player/replay_plan.h"

namespace v4l2tape {

class Player : public Device {
 public:
  // Fails on any damage to a short trace. In a long one, damage shows when it is reached.
  static absl::StatusOr<std::unique_ptr<Player>> Open(const std::string& path,
                                                      CommandMonitor& monitor, bool realtime);

  bool truncated() const { return plan_.truncated; }
  uint64_t first_gap() const { return plan_.first_gap; }

  const std::vector<pb::File>& Files() const override { return pending_.trace().files(); }
  std::vector<pb::Event> InheritedOpens() const override { return plan_.inherited_opens; }
  int FatalSignal() const override { return plan_.ending ? plan_.ending->signal() : 0; }
  absl::Status Begin() override { return pending_.Fill(); }
  const DecodeContext& DecodeContextOf(const std::string& node) override {
    return decode_context_[node];
  }
  absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) override;
  absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& frame) override;
  absl::StatusOr<bool> PlaceFrame(const pb::Frame& frame,
                                  const std::function<absl::StatusOr<char*>()>& room) override;
  absl::Status Receive(const pb::Frame& frame, std::string_view bytes) override;
  std::optional<pb::Signal> DueSignal(const Call* oldest) override;
  std::optional<Nanos> WakeTime(bool calls_wait) override;
  absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& ending) override;

 private:
  using Outcome = absl::StatusOr<std::optional<pb::Event>>;

  Player(std::unique_ptr<TraceReader> trace, ReplayPlan plan, CommandMonitor& monitor,
         bool realtime);

  Outcome AnswerScanner(const Call& call);
  Outcome AnswerWait(const Call& call);
  Outcome AnswerUnmatched(const Call& call);
  std::optional<pb::Event> AnswerFromQueue(const Call& call);

  bool Matches(const Call& call, const Step& step);
  const Step* Match(const Call& call, const std::vector<const Step*>& candidates);
  pb::Event Play(const Call& call, const Step& step);
  CaptureQueue* AnyOrderQueue(const Call& call);

  // Whether no other thread, signal or descriptor can change what the call will get.
  bool IsAlone(const Call& call);
  Outcome Hold(const Call& call, bool patient, std::optional<pb::Event> meanwhile = std::nullopt);
  absl::Status Diverge(const Call& call);
  absl::Status Explained(const absl::Status& divergence) const;

  const ReplayPlan plan_;
  CommandMonitor& monitor_;
  std::optional<std::vector<pb::Event>> discoveries_;
  PendingCalls pending_;
  IdentityMap identities_;
  Pacing pacing_;
  CaptureQueues queues_;  // Of elastic handles, as the live program has filled them.
  Readiness readiness_;
  std::map<std::string, DecodeContext> decode_context_;
  Step last_played_;
  std::string frame_;
  ChunkSource::Workspace workspace_;
  PlaceholderFrames placeholders_;
  bool signal_awaited_ = false;  // A call is held until the next signal has been sent.
  std::set<uint32_t> scanner_handles_;
  std::set<uint32_t> timed_out_threads_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_PLAYER_H_
