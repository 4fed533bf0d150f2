#include "replay/player/player.h"

#include <algorithm>

#include "base/status.h"
#include "replay/player/divergence.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"
#include "schema/file/trace_format.h"

namespace v4l2tape {
namespace {

constexpr Nanos kTick = 10 * kMillisecond;
// A shorter timeout is taken for the beat of a polling loop, and a longer one for a watchdog.
constexpr Nanos kWatchdog = kSecond;

pb::Event Failure(const Call& call, int error) {
  pb::Event answer = call.event;
  answer.set_result(-1);
  answer.set_error(error);
  return answer;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Player>> Player::Open(const std::string& path,
                                                     CommandMonitor& monitor, bool realtime) {
  ASSIGN_OR_RETURN(auto trace, TraceReader::Open(path, TraceReader::Frames::kIndexedLate));
  ASSIGN_OR_RETURN(ReplayPlan plan, ReplayPlan::Of(*trace));
  return std::unique_ptr<Player>(new Player(std::move(trace), std::move(plan), monitor, realtime));
}

Player::Player(std::unique_ptr<TraceReader> trace, ReplayPlan plan, CommandMonitor& monitor,
               bool realtime)
    : plan_(std::move(plan)),
      monitor_(monitor),
      pending_(std::move(trace), plan_),
      identities_(plan_),
      pacing_(pending_, plan_, monitor, realtime),
      readiness_(pending_, identities_, pacing_, queues_) {}

Player::Outcome Player::Answer(const Call& call) {
  RETURN_IF_ERROR(pending_.Fill());
  if (pending_.IsSignalBefore(call.event)) {
    signal_awaited_ = true;
    return std::nullopt;
  }
  if (call.event.has_wait()) return AnswerWait(call);
  if (call.event.has_open() ? plan_.IsScanner(call.process)
                            : scanner_handles_.contains(call.event.handle())) {
    return AnswerScanner(call);
  }
  const Step* step = Match(call, pending_.Heads());
  if (step != nullptr && pending_.IsSignalWith(*step)) {
    signal_awaited_ = true;
    return std::nullopt;
  }
  if (step == nullptr || WasInterrupted(step->event)) {
    if (auto answer = AnswerFromQueue(call)) return answer;
    return step == nullptr ? AnswerUnmatched(call) : Hold(call, /*patient=*/true);
  }
  if (readiness_.LacksBuffer(*step)) {
    return Hold(call, /*patient=*/true,
                call.nonblocking ? std::optional(Failure(call, EAGAIN)) : std::nullopt);
  }
  // That nothing is ready yet is true at any time.
  if (!FoundNothingReady(step->event) && !pacing_.IsDue(call, *step)) return std::nullopt;
  return Play(call, *step);
}

Player::Outcome Player::AnswerScanner(const Call& call) {
  if (!IsDiscovery(call.event)) return Diverge(call);
  if (!discoveries_) {
    ASSIGN_OR_RETURN(discoveries_, plan_.Discoveries());
  }
  const std::vector<pb::Event>& known = *discoveries_;
  const auto found = std::find_if(known.begin(), known.end(), [&](const pb::Event& event) {
    return call.event.has_open() ? event.device() == call.event.device()
                                 : IsSameCall(event, call.event, decode_context_[event.device()]);
  });
  if (found == known.end()) return Failure(call, call.event.has_open() ? EACCES : EINVAL);
  if (!call.event.has_open()) return *found;
  scanner_handles_.insert(call.event.handle());
  return call.event;
}

Player::Outcome Player::AnswerWait(const Call& call) {
  Readiness::Verdict verdict = readiness_.Judge(call);
  if (verdict.step != nullptr) {
    if (verdict.step->event.result() == 0) timed_out_threads_.insert(call.event.tid());
    Play(call, *verdict.step);
    return verdict.answer;
  }
  const pb::Wait& wait = call.event.wait();
  const bool alone = IsAlone(call) && !verdict.cut_short && !verdict.coming && !wait.other_fds();
  if (verdict.answer) return Hold(call, !alone, verdict.answer);
  // A watchdog that never fired in the recording must not turn a divergence into a quiet exit.
  const Step* next = pending_.Next();
  const bool own_turn = next != nullptr && identities_.RecordedThreadOf(call) == next->thread;
  const bool expires =
      wait.timeout_ns() >= 0 &&
      (wait.timeout_ns() < kWatchdog || timed_out_threads_.contains(call.event.tid()) ||
       (!verdict.coming && !own_turn && next != nullptr));
  if (!expires) return alone ? Diverge(call) : Hold(call, /*patient=*/true);
  const Nanos expiry = call.began + wait.timeout_ns();
  if (monitor_.Time() >= expiry) return Hold(call, !alone, call.event);
  pacing_.WakeAt(expiry);
  return Hold(call, !alone);
}

CaptureQueue* Player::AnyOrderQueue(const Call& call) {
  const std::optional<uint32_t> handle = identities_.Recorded(call.event.handle());
  if (!handle || !plan_.elastic_handles.contains(*handle)) return nullptr;
  return queues_.Of(*handle, call.event);
}

// Buffers may come back to an elastic queue in any order, and a pool that runs dry may try to grow.
std::optional<pb::Event> Player::AnswerFromQueue(const Call& call) {
  CaptureQueue* queue = AnyOrderQueue(call);
  if (queue == nullptr) return std::nullopt;
  if (Does(call.event, api::ADD) && queue->ledger().streaming()) return Failure(call, ENOMEM);
  const uint32_t index = call.event.ioctl().before().buffer().index();
  if (!Does(call.event, api::QUEUE) || !queue->CanQueue(index)) return std::nullopt;
  std::optional<pb::Event> answer = queue->last_queueing();
  for (const Step* step : pending_.Heads()) {
    if (!answer && step->any_order && identities_.MayMatch(call, *step)) answer = step->event;
  }
  if (!answer) return std::nullopt;
  queue->Readdress(index, &*answer);
  if (!IsSameCall(*answer, call.event, decode_context_[call.event.device()])) return std::nullopt;
  queue->Follow(*answer);
  readiness_.Played({.event = *answer});
  return answer;
}

Player::Outcome Player::AnswerUnmatched(const Call& call) {
  if (identities_.SwapHandles(call, decode_context_[call.event.device()], pending_))
    return Answer(call);
  if (const Step* query = Match(call, pending_.CommutingQueries())) return Play(call, *query);
  const bool alone = IsAlone(call);
  if (call.nonblocking && IsBlockingIo(call.event)) {
    return Hold(call, !alone, Failure(call, WouldBlockError(call.event)));
  }
  const std::vector<const Step*> steps = pending_.Required();
  const auto later = std::find_if(steps.begin(), steps.end(),
                                  [&](const Step* step) { return Matches(call, *step); });
  if (later == steps.end() && pending_.Widen()) return Answer(call);
  // The recorded process may have been killed here, and the live one may be about to be.
  const bool ended = std::none_of(steps.begin(), steps.end(), [&](const Step* step) {
    return identities_.MayMatch(call, *step);
  });
  const bool hopeful = later != steps.end() || IsBlockingIo(call.event) ||
                       (ended && !call.event.has_open()) || !pending_.signals().empty();
  return hopeful && !alone ? Hold(call, /*patient=*/true) : Diverge(call);
}

bool Player::Matches(const Call& call, const Step& step) {
  const pb::Event& event = step.event;
  if (!IsSameFunction(event, call.event) || !identities_.MayMatch(call, step)) return false;
  if (FoundNothingReady(event) && !call.nonblocking) return false;
  if (const CaptureQueue* queue = step.required ? nullptr : AnyOrderQueue(call)) {
    const uint32_t index = call.event.ioctl().before().buffer().index();
    if (step.any_order &&
        (index != event.ioctl().before().buffer().index() || !queue->CanQueue(index))) {
      return false;
    }
    const api::Argument& answer = event.ioctl().after();
    if (answer.has_create_buffers() && answer.create_buffers().index() != queue->ledger().size())
      return false;
  }
  // A process may die before the arguments of its last call are copied.
  if (event.unfinished() && !event.ioctl().has_before()) return true;
  return IsSameCall(event, call.event, decode_context_[event.device()]);
}

const Step* Player::Match(const Call& call, const std::vector<const Step*>& candidates) {
  const auto rank = [&](const Step& step) {
    return std::pair(!WasInterrupted(step.event), identities_.PreferenceFor(call, step));
  };
  const Step* best = nullptr;
  for (const Step* step : candidates) {
    if (!IsSameFunction(step->event, call.event)) continue;
    if ((best == nullptr || rank(*step) > rank(*best)) && Matches(call, *step)) best = step;
  }
  return best;
}

pb::Event Player::Play(const Call& call, const Step& step) {
  last_played_ = pending_.Take(step);
  pb::Event answer = last_played_.event;
  if (CaptureQueue* queue = Succeeded(answer) ? AnyOrderQueue(call) : nullptr) {
    if (Does(answer, api::DEQUEUE) && !queue->ledger().queued().empty()) {
      const uint32_t index = answer.ioctl().after().buffer().index();
      queue->Readdress(queue->Choose(index, last_played_.queue_position), &answer);
    }
    queue->Follow(answer);
  }
  identities_.Played(call, last_played_);
  pacing_.Played(last_played_);
  readiness_.Played(last_played_);
  placeholders_.Follow(answer);
  decode_context_[answer.device()].Learn(answer);
  return answer;
}

bool Player::IsAlone(const Call& call) {
  const std::optional<ThreadId> thread = identities_.RecordedThreadOf(call);
  if (!thread) return false;
  const RecordedProcess& process = plan_.processes[thread->process];
  const bool wants_more = call.event.has_wait() || IsBlockingIo(call.event);
  if (process.threaded || (process.is_child && wants_more)) return false;
  const Step* next = pending_.Next();
  const auto& signals = pending_.signals();
  if (next == nullptr)
    return signals.empty() && (plan_.truncated || plan_.first_gap != 0 || process.closed_all);
  return next->thread == *thread &&
         (signals.empty() || signals.front().event.time_ns() > EndOf(next->event) + kSecond);
}

// Gives `meanwhile`, or no answer yet, unless the program has had its time.
Player::Outcome Player::Hold(const Call& call, bool patient, std::optional<pb::Event> meanwhile) {
  if (pacing_.IsStalled(call, patient)) return Diverge(call);
  return meanwhile;
}

absl::Status Player::Diverge(const Call& call) {
  const auto closeness = [&](const Step& step) {
    const bool same_file = identities_.MayMatch(call, step);
    return std::tuple(same_file && IsSameFunction(step.event, call.event), same_file,
                      identities_.RecordedThreadOf(call) == step.thread,
                      identities_.PreferenceFor(call, step));
  };
  const Step* expected = nullptr;
  for (const Step* step : pending_.Heads()) {
    const bool candidate = step->required || (step->any_order && Does(call.event, api::QUEUE));
    if (candidate && (expected == nullptr || closeness(*step) > closeness(*expected))) {
      expected = step;
    }
  }
  // The report numbers handles as the trace does.
  pb::Event actual = call.event;
  for (int i = 0; i < actual.wait().entries_size(); ++i) {
    pb::Wait::Entry& entry = *actual.mutable_wait()->mutable_entries(i);
    entry.set_handle(identities_.Recorded(entry.handle()).value_or(0));
  }
  return Explained(WrongCall(expected, actual, decode_context_[actual.device()], plan_));
}

absl::Status Player::Explained(const absl::Status& divergence) const {
  if (!placeholders_.any_made()) return divergence;
  return {kDiverged, absl::StrCat(divergence.message(),
                                  "\n  the command got stand-ins for frames that the trace lacks, "
                                  "and may depend on their contents")};
}

absl::StatusOr<std::string_view> Player::FrameBytes(const pb::Frame& frame) {
  if (frame.omission() != pb::NOT_OMITTED) return placeholders_.Make(last_played_.event, frame);
  if (frame.blob() == 0) return "";
  ASSIGN_OR_RETURN(const auto chunk, pending_.trace().LocateBlob(frame.blob()));
  RETURN_IF_ERROR(pending_.trace().source().Read(chunk, workspace_, &frame_));
  return frame_;
}

absl::StatusOr<bool> Player::PlaceFrame(const pb::Frame& frame,
                                        const std::function<absl::StatusOr<char*>()>& room) {
  if (frame.blob() == 0) return false;
  ASSIGN_OR_RETURN(const auto chunk, pending_.trace().LocateBlob(frame.blob()));
  if (chunk.head.raw_size() != frame.size() || frame.size() == 0) return false;
  ASSIGN_OR_RETURN(char* const bytes, room());
  RETURN_IF_ERROR(pending_.trace().source().Read(chunk, workspace_, bytes));
  return true;
}

absl::Status Player::Receive(const pb::Frame& frame, std::string_view bytes) {
  // What the program makes of a stand-in cannot be what it made of the frame.
  if (placeholders_.any_made()) return absl::OkStatus();
  if (frame.blob() == 0) {
    if (frame.digest().empty() || frame.digest() == DigestOf(bytes)) return absl::OkStatus();
    return WrongDigest(last_played_, frame, DigestOf(bytes));
  }
  ASSIGN_OR_RETURN(const std::string_view expected, FrameBytes(frame));
  return expected == bytes ? absl::OkStatus() : WrongBytes(last_played_, frame, expected, bytes);
}

std::optional<pb::Signal> Player::DueSignal(const Call* oldest) {
  std::deque<Step>& signals = pending_.signals();
  if (signals.empty() || !pacing_.IsSignalDue(signals.front(), oldest, signal_awaited_))
    return std::nullopt;
  signal_awaited_ = false;
  const Step step = std::move(signals.front());
  signals.pop_front();
  pacing_.Played(step);
  return step.event.signal();
}

std::optional<Nanos> Player::WakeTime(bool calls_wait) {
  if (calls_wait || !pending_.signals().empty()) pacing_.WakeAt(monitor_.Time() + kTick);
  return pacing_.TakeWakeTime();
}

absl::StatusOr<std::vector<std::string>> Player::Finish(const pb::Exit& ending) {
  RETURN_IF_ERROR(pending_.Fill());
  std::vector<std::string> remarks;
  if (placeholders_.any_made())
    remarks.emplace_back("the trace lacks frames, so the command got stand-ins");
  if (const Step* next = pending_.Next()) {
    // A crash is the more useful news, and keeps its own exit status.
    if (ending.signal() == 0) return Explained(CallNeverMade(*next, ending));
    remarks.push_back(
        absl::StrCat("the command ", EndingText(ending), " before event ", next->number));
  } else if (plan_.ending && EndingText(*plan_.ending) != EndingText(ending)) {
    remarks.push_back(absl::StrCat("the command ", EndingText(ending), "; in the recording it ",
                                   EndingText(*plan_.ending)));
  }
  return remarks;
}

}  // namespace v4l2tape
