#include "replay/player/player.h"

#include <algorithm>

#include "absl/algorithm/container.h"
#include "absl/strings/str_cat.h"
#include "base/status.h"
#include "replay/player/divergence.h"
#include "replay/player/timing.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"
#include "schema/file/trace_format.h"

namespace v4l2tape {
namespace {

auto Giving(pb::Event answer) {
  return [answer = std::move(answer)]() mutable { return std::move(answer); };
}

auto Failure(const Call& call, int error) { return Giving(FailedAnswer(call, error)); }

}  // namespace

absl::StatusOr<std::unique_ptr<Player>> Player::Open(const std::string& path,
                                                     CommandMonitor& monitor, bool realtime,
                                                     MatchLog::Output log, Strictness strictness) {
  ASSIGN_OR_RETURN(auto trace, TraceReader::Open(path, TraceReader::Frames::kIndexedLate));
  ASSIGN_OR_RETURN(ReplayPlan plan, ReplayPlan::Of(*trace));
  return std::unique_ptr<Player>(
      new Player(std::move(trace), std::move(plan), monitor, realtime, std::move(log), strictness));
}

Player::Player(std::unique_ptr<TraceReader> trace, ReplayPlan plan, CommandMonitor& monitor,
               bool realtime, MatchLog::Output log, Strictness strictness)
    : plan_(std::move(plan)),
      monitor_(monitor),
      pending_(std::move(trace), plan_),
      scanners_(plan_, pending_),
      identities_(plan_),
      pacing_(pending_, plan_, monitor, realtime && strictness == kStrict),
      readiness_(pending_, identities_, pacing_, queues_),
      log_(std::move(log)) {
  if (realtime || strictness == kTolerant) timestamps_.emplace(realtime);
  if (strictness == kStrict) return;
  tolerance_.emplace(pending_, identities_, pacing_, monitor, realtime);
  pending_.ShareWith([this](Step& step) { return tolerance_->calls().Keep(step); });
}

absl::Status Player::Fill() {
  if (!tolerance_) return pending_.Fill();
  RETURN_IF_ERROR(pending_.Fill([this] { return tolerance_->calls().WantsMore(); }));
  return tolerance_->calls().status();
}

absl::StatusOr<std::optional<pb::Event>> Player::Answer(const Call& call) {
  const Outcome outcome = Decide(call);
  std::optional<pb::Event> answer;
  if (outcome.ok() && *outcome) answer = (*outcome)();
  if (answer) missing_frames_.Follow(*answer);
  if (answer && answer->error() == ENODEV) unplugged_.insert(answer->device());
  if (answer && answer->error() == 0) unplugged_.erase(answer->device());
  if (answer && timestamps_) timestamps_->Rebase(monitor_.Time(), &*answer);
  Log(call, outcome);
  if (!outcome.ok()) return outcome.status();
  return answer;
}

absl::StatusOr<bool> Player::WouldBlock(const Call& call) {
  const Outcome outcome = Decide(call);
  if (outcome.ok() && *outcome) return false;
  Log(call, outcome);
  if (!outcome.ok()) return outcome.status();
  return true;
}

absl::StatusOr<uint32_t> Player::ReadyEventsOf(const Call& wait, bool /*added*/) {
  RETURN_IF_ERROR(Fill());
  if (IsSignalFirst(wait.event)) return 0;
  const auto elastic = tolerance_ ? tolerance_->Ready(wait.event.wait().entries(0)) : std::nullopt;
  return elastic ? *elastic : readiness_.Peek(wait);
}

bool Player::IsSignalFirst(const pb::Event& call) {
  return pending_.IsSignalBefore(call) &&
         !(tolerance_ && tolerance_->HasFrameBefore(call, pending_.signals().front().number));
}

void Player::Log(const Call& call, const Outcome& outcome) {
  if (outcome.status().code() == kDiverged) decision_ = {"diverges"};
  if (outcome.ok() || outcome.status().code() == kDiverged)
    log_.Add(call, decision_, /*waits=*/outcome.ok() && !*outcome);
}

Player::Outcome Player::Decide(const Call& call) {
  RETURN_IF_ERROR(Fill());
  if (IsSignalFirst(call.event)) return AwaitSignal();
  if (call.event.has_wait()) {
    std::optional<Outcome> elastic = tolerance_ ? AnswerElasticWait(call) : std::nullopt;
    return elastic ? *std::move(elastic) : AnswerWait(call);
  }
  if (call.event.has_open() && IsHotplugNext() &&
      absl::c_count(pending_.hotplugs().front().event.hotplug().removed(), call.event.device()) !=
          0) {
    decision_ = {"fails, because the node goes with", pending_.hotplugs().front().number};
    return [this, &call] {
      PlayHotplug();
      return FailedAnswer(call, ENOENT);
    };
  }
  if (call.event.has_open() ? plan_.IsScanner(call.process) : scanners_.Owns(call.event.handle())) {
    return AnswerScanner(call);
  }
  // A query is a step if one matches, and a poll only otherwise.
  if (tolerance_ && !IsQuery(call.event)) {
    if (auto verdict = tolerance_->Judge(call, decode_context_[call.event.device()]))
      return AnswerElastic(call, *std::move(verdict));
  }
  const Step* step = Match(call, pending_.Heads());
  if (step != nullptr && pending_.IsSignalWith(*step)) return AwaitSignal();
  if (step == nullptr || WasInterrupted(step->event)) {
    if (auto answer = AnswerFromQueue(call)) return answer;
    return step == nullptr
               ? AnswerUnmatched(call)
               : Hold(call, {"waits to be interrupted, as was", step->number}, /*patient=*/true);
  }
  if (readiness_.LacksBuffer(*step)) {
    return Hold(call,
                {call.nonblocking ? "gets EAGAIN until a buffer is queued for"
                                  : "waits for a buffer to be queued for",
                 step->number},
                /*patient=*/true, call.nonblocking ? Reply(Failure(call, EAGAIN)) : nullptr);
  }
  // A recorded EAGAIN needs no pacing.
  if (FoundNothingReady(step->event)) return Playing(call, *step);
  const std::optional<Decision> delay = pacing_.DelayOf(call, *step);
  if (!delay) return Playing(call, *step);
  decision_ = *delay;
  return nullptr;
}

Player::Outcome Player::AwaitSignal() {
  signal_awaited_ = true;
  decision_ = {"waits for the signal that comes with", pending_.signals().front().number};
  return nullptr;
}

Decision Player::AwaitingNextStep() const {
  const Step* next = pending_.Next();
  if (next == nullptr)
    return {"matches nothing yet, and waits for a signal or for the command to end"};
  return {"matches nothing yet, and waits for the program to make", next->number};
}

Player::Outcome Player::AnswerScanner(const Call& call) {
  ASSIGN_OR_RETURN(const std::optional<Scanners::Found> found,
                   scanners_.Find(call.event, decode_context_[call.event.device()]));
  if (!found && !IsDiscovery(call.event)) return pending_.Widen() ? Decide(call) : Diverge(call);
  decision_ = {!found ? "is a device scanner's, and fails because no recorded call is like it"
                      : "is a device scanner's, and gets the answer of a recorded call like it"};
  if (!found) return Failure(call, call.event.has_open() ? EACCES : EINVAL);
  return [this, &call, found] {
    scanners_.Answered(call.event, *found);
    return found->answer;
  };
}

Player::Outcome Player::AnswerWait(const Call& call) {
  Readiness::Verdict verdict = readiness_.Judge(call);
  if (verdict.step != nullptr) {
    return [this, &call, verdict] {
      if (verdict.step->event.result() == 0) timed_out_threads_.insert(call.event.tid());
      Play(call, *verdict.step);
      return *verdict.answer;
    };
  }
  const pb::Wait& wait = call.event.wait();
  const bool alone = IsAlone(call) && !verdict.interrupted && !verdict.delay && !wait.other_fds();
  if (verdict.answer) {
    return Hold(call, {"is ready, by the recorded calls around it"}, !alone, [this, verdict] {
      readiness_.Reported(*verdict.answer);
      return *verdict.answer;
    });
  }
  // Whether the program's timeout may expire: see kWatchdogTimeout.
  const Step* next = pending_.Next();
  const bool own_turn = next != nullptr && identities_.RecordedThreadOf(call) == next->thread;
  const bool expires = wait.timeout_ns() >= 0 && (wait.timeout_ns() < kWatchdogTimeout ||
                                                  timed_out_threads_.contains(call.event.tid()) ||
                                                  (!verdict.delay && !own_turn && next != nullptr));
  const Decision waiting = verdict.delay.value_or(AwaitingNextStep());
  if (!expires) return alone ? Diverge(call) : Hold(call, waiting, /*patient=*/true);
  const Nanos expiry = call.began + wait.timeout_ns();
  if (monitor_.Time() >= expiry) return Hold(call, {"times out"}, !alone, Giving(call.event));
  pacing_.WakeAt(expiry);
  return Hold(call, waiting, !alone);
}

Player::Outcome Player::AnswerElastic(const Call& call, Tolerance::Verdict verdict) {
  decision_ = verdict.decision;
  if (!verdict.take) return verdict.timed ? nullptr : Hold(call, decision_, /*patient=*/true);
  return [this, take = std::move(verdict.take)] {
    last_played_ = take();
    pacing_.Played(last_played_);
    return last_played_.event;
  };
}

// Returns nullopt if no node of the wait is elastic.
std::optional<Player::Outcome> Player::AnswerElasticWait(const Call& call) {
  if (const std::function<void()> use_up = tolerance_->Stall(call.event)) {
    decision_ = {"times out, as the recorded stream stalled here"};
    return [use_up, &call] {
      use_up();
      return call.event;
    };
  }
  pb::Event answer = call.event;
  bool any_elastic = false;
  bool any_ready = false;
  for (int i = 0; i < answer.wait().entries_size(); ++i) {
    pb::Wait::Entry& entry = *answer.mutable_wait()->mutable_entries(i);
    std::optional<uint32_t> ready = tolerance_->Ready(entry);
    any_elastic |= ready.has_value();
    if (!ready) {
      Call single{.began = call.began};
      *single.event.mutable_wait()->add_entries() = entry;
      ready = readiness_.Peek(single);
    }
    any_ready |= SetReady(call, i, *ready, &entry);
  }
  if (!any_elastic) return std::nullopt;
  const Nanos timeout = call.event.wait().timeout_ns();
  if (any_ready || (timeout >= 0 && monitor_.Time() >= call.began + timeout)) {
    decision_ = {any_ready ? "is ready" : "times out"};
    return Giving(std::move(answer));
  }
  decision_ = {"waits for a frame or an event"};
  if (timeout >= 0) pacing_.WakeAt(call.began + timeout);
  // Other descriptors may end the wait, and a program may leave a thread waiting for events.
  if (timeout >= 0 || call.event.wait().other_fds() || !IsAlone(call) || pacing_.HasWakeTime())
    return nullptr;
  return Hold(call, decision_, /*patient=*/true);
}

CaptureQueue* Player::AnyOrderQueue(const Call& call) {
  const std::optional<uint32_t> handle = identities_.Recorded(call.event.handle());
  if (!handle || !plan_.any_order_handles.contains(*handle)) return nullptr;
  return queues_.Of(*handle, call.event);
}

// Answers two calls that need no step on a queue that threads share: a VIDIOC_QBUF in another order
// than the recorded one, and a VIDIOC_CREATE_BUFS from a buffer pool that has run empty.
Player::Reply Player::AnswerFromQueue(const Call& call) {
  CaptureQueue* queue = AnyOrderQueue(call);
  if (queue == nullptr) return nullptr;
  if (Does(call.event, api::ADD) && queue->ledger().streaming()) {
    decision_ = {"gets ENOMEM, because the recorded queue did not grow here"};
    return Failure(call, ENOMEM);
  }
  const uint32_t index = call.event.ioctl().before().buffer().index();
  if (!Does(call.event, api::QUEUE) || !queue->CanQueue(index)) return nullptr;
  std::optional<pb::Event> answer = queue->last_queueing();
  for (const Step* step : pending_.Heads()) {
    if (!answer && step->any_order && identities_.MayMatch(call, *step)) answer = step->event;
  }
  if (!answer) return nullptr;
  queue->Readdress(index, &*answer);
  if (!IsSameCall(*answer, call.event, decode_context_[call.event.device()])) return nullptr;
  decision_ = {"queues a buffer out of the recorded order, which threads may do"};
  return [this, queue, event = *std::move(answer)] {
    queue->Follow(event);
    readiness_.Played({.event = event});
    return event;
  };
}

Player::Outcome Player::AnswerUnmatched(const Call& call) {
  if (identities_.SwapHandles(call, decode_context_[call.event.device()], pending_))
    return Decide(call);
  if (const Step* query = Match(call, pending_.CommutingQueries())) return Playing(call, *query);
  if (tolerance_ && IsQuery(call.event)) {
    if (auto verdict = tolerance_->Judge(call, decode_context_[call.event.device()]))
      return AnswerElastic(call, *std::move(verdict));
  }
  const bool alone = IsAlone(call);
  if (call.nonblocking && IsBlockingIo(call.event)) {
    return Hold(call, {"finds nothing ready"}, !alone, Failure(call, WouldBlockError(call.event)));
  }
  const std::vector<const Step*> steps = pending_.Required();
  const auto later = std::find_if(steps.begin(), steps.end(),
                                  [&](const Step* step) { return Matches(call, *step); });
  if (later == steps.end() && pending_.Widen()) return Decide(call);
  if (later == steps.end() && call.event.has_open() && unplugged_.contains(call.event.device())) {
    return Hold(call, {"fails, because the node was unplugged"}, !alone, Failure(call, ENOENT));
  }
  // If the handle has no steps left, the recorded process may have been killed at this point, and
  // the same may be about to happen to the live one.
  const bool ended = std::none_of(steps.begin(), steps.end(), [&](const Step* step) {
    return identities_.MayMatch(call, *step);
  });
  const bool may_match_later = later != steps.end() || IsBlockingIo(call.event) ||
                               (ended && !call.event.has_open()) || !pending_.signals().empty();
  return may_match_later && !alone ? Hold(call, AwaitingNextStep(), /*patient=*/true)
                                   : Diverge(call);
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

Player::Reply Player::Playing(const Call& call, const Step& step) {
  return [this, &call, &step] { return Play(call, step); };
}

// Whether nothing that must come before the next hotplug event is still to come.
bool Player::IsHotplugNext() {
  if (pending_.hotplugs().empty()) return false;
  const uint64_t number = pending_.hotplugs().front().number;
  const Step* next = pending_.Next();
  return (next == nullptr || next->number > number) &&
         (pending_.signals().empty() || pending_.signals().front().number > number);
}

void Player::PlayHotplug() {
  const Step step = std::move(pending_.hotplugs().front());
  pending_.hotplugs().pop_front();
  files_.Apply(step.event.hotplug());
  pacing_.Played(step);
  log_.AddHotplug(step.event, step.number);
}

std::vector<FileChange> Player::TakeFileChanges() {
  const std::deque<Step>& hotplugs = pending_.hotplugs();
  const std::deque<Step>& signals = pending_.signals();
  while (!hotplugs.empty() &&
         (signals.empty() || signals.front().number > hotplugs.front().number) &&
         ((furthest_played_ > hotplugs.front().number && IsHotplugNext()) ||
          pacing_.IsHotplugDue(hotplugs.front())))
    PlayHotplug();
  return files_.TakeChanges();
}

pb::Event Player::Play(const Call& call, const Step& step) {
  furthest_played_ = std::max(furthest_played_, step.number);
  last_played_ = pending_.Take(step);
  decision_ = {"matches", last_played_.number};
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
  if (tolerance_) tolerance_->Played(answer);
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
         (signals.empty() || signals.front().event.time_ns() > EndOf(next->event) + kSignalNearby);
}

Player::Outcome Player::Hold(const Call& call, Decision decision, bool patient, Reply meanwhile) {
  decision_ = decision;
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
  return Explained(WrongCall(expected, actual, decode_context_[actual.device()], plan_),
                   FrameCountDifference(expected, &actual));
}

absl::Status Player::Explained(const absl::Status& divergence, const char* more_or_fewer) const {
  std::string text(divergence.message());
  if (more_or_fewer != nullptr && !tolerance_) {
    absl::StrAppend(&text, "\n  the command takes ", more_or_fewer,
                    " frames than were recorded; --tolerant allows that");
  }
  if (placeholders_.any_made()) {
    text +=
        "\n  the command got stand-ins for frames that the trace lacks, and may depend on their "
        "contents";
  }
  return {kDiverged, text};
}

absl::StatusOr<std::string_view> Player::FrameBytes(const pb::Frame& frame) {
  if (frame.omission() != pb::NOT_OMITTED || IsUnread(frame))
    return placeholders_.Make(last_played_.event, frame);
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
  // Output that the program computed from a placeholder frame cannot equal the recorded output.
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
  if (signals.empty() || IsHotplugNext() ||
      !pacing_.IsSignalDue(signals.front(), oldest, signal_awaited_))
    return std::nullopt;
  signal_awaited_ = false;
  const Step step = std::move(signals.front());
  signals.pop_front();
  pacing_.Played(step);
  log_.AddSignal(step.event.signal().number(), step.number);
  return step.event.signal();
}

std::optional<Nanos> Player::WakeTime(bool calls_wait) {
  if (calls_wait || !pending_.signals().empty() || !pending_.hotplugs().empty())
    pacing_.WakeAt(monitor_.Time() + kRecheckInterval);
  return pacing_.TakeWakeTime();
}

absl::StatusOr<std::vector<std::string>> Player::Finish(const pb::Exit& ending) {
  RETURN_IF_ERROR(Fill());
  std::vector<std::string> remarks = missing_frames_.Remarks();
  if (tolerance_) remarks.push_back(tolerance_->Summary());
  if (const Step* next = pending_.Next()) {
    // If the program crashed, report the crash and its exit status instead of a divergence.
    if (ending.signal() == 0)
      return Explained(CallNeverMade(*next, ending), FrameCountDifference(next, nullptr));
    remarks.push_back(
        absl::StrCat("the command ", EndingText(ending), " before event ", next->number));
  } else if (plan_.ending && EndingText(*plan_.ending) != EndingText(ending)) {
    remarks.push_back(absl::StrCat("the command ", EndingText(ending), "; in the recording it ",
                                   EndingText(*plan_.ending)));
  }
  return remarks;
}

}  // namespace v4l2tape
