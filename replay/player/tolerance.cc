#include "replay/player/tolerance.h"

#include <poll.h>

#include <algorithm>
#include <climits>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape {
namespace {

using Item = ElasticStream::Item;

constexpr uint32_t kFrameEvents = POLLIN | POLLRDNORM;

std::function<Step()> Failing(const Call& call, int error) {
  return [&call, error] {
    Step step{.event = FailedAnswer(call, error)};
    step.event.clear_time_ns();
    return step;
  };
}

}  // namespace

bool Tolerance::HasReached(const std::string& device, uint64_t number) const {
  return !pending_.AnyRequiredBefore(number, [&](const pb::Event& earlier) {
    return earlier.device() == device && ChangesDevice(earlier);
  });
}

bool Tolerance::HasReached(const std::string& device, const PlacedAnswer& answer) const {
  const ElasticStream* stream = answer.stream.get();
  return (stream == nullptr || stream->stopped || stream->frames_taken >= answer.frames) &&
         HasReached(device, answer.step.number);
}

void Tolerance::Start(QueueId key) {
  auto& waiting = calls_.streams[key];
  if (waiting.empty()) return;
  totals_[waiting.front()->device].recorded += waiting.front()->frames;
  cursors_.insert_or_assign(key, StreamCursor(waiting.front(), monitor_.Time()));
  waiting.pop_front();
}

// The stream that is running, or null. Reads need no call to start theirs.
StreamCursor* Tolerance::CursorOf(QueueId key) {
  const auto waiting = calls_.streams.find(key);
  const bool by_read = key.second < 0;
  if (by_read && waiting != calls_.streams.end() && !waiting->second.empty() &&
      HasReached(waiting->second.front()->device, waiting->second.front()->first_number)) {
    Start(key);
  }
  const auto found = cursors_.find(key);
  return found == cursors_.end() || found->second.stream().stopped ? nullptr : &found->second;
}

std::vector<std::pair<QueueId, StreamCursor*>> Tolerance::CursorsOf(uint32_t handle) {
  std::vector<std::pair<QueueId, StreamCursor*>> running;
  for (auto it = calls_.streams.lower_bound({handle, INT_MIN});
       it != calls_.streams.end() && it->first.first == handle; ++it) {
    if (StreamCursor* cursor = CursorOf(it->first)) running.emplace_back(it->first, cursor);
  }
  return running;
}

void Tolerance::Played(const pb::Event& answer) {
  const std::optional<QueueId> key = CaptureQueueIdOf(answer.handle(), answer);
  if (!key || !calls_.IsElastic(answer.handle())) return;
  if (Succeeded(answer)) queues_[*key].Follow(answer);
  StreamCursor* cursor = CursorOf(*key);
  if (cursor == nullptr && Does(answer, api::START) && Succeeded(answer)) Start(*key);
  if (cursor != nullptr && ResetsQueue(answer) && answer.error() != EBUSY)
    cursor->stream().stopped = true;
}

bool Tolerance::IsDue(const StreamCursor::Next& next) {
  if (!paced_ || monitor_.Time() >= next.due) return true;
  pacing_.WakeAt(next.due);
  return false;
}

std::optional<Tolerance::Verdict> Tolerance::Judge(const Call& call, const DecodeContext& context) {
  const std::optional<uint32_t> handle = identities_.Recorded(call.event.handle());
  if (!handle || !calls_.IsElastic(*handle)) return std::nullopt;
  if (ReadyEvents(call.event) == POLLPRI) return DequeueEvent(call, *handle);
  if (IsQuery(call.event)) return Query(call, *handle, context);
  const std::optional<QueueId> key = CaptureQueueIdOf(*handle, call.event);
  if (!key) return std::nullopt;
  if (IsBlockingIo(call.event)) return Deliver(call, *key, context);
  return Does(call.event, api::QUEUE) ? Queue(call, *key, context) : std::nullopt;
}

std::optional<Tolerance::Verdict> Tolerance::Deliver(const Call& call, QueueId key,
                                                     const DecodeContext& context) {
  StreamCursor* cursor = CursorOf(key);
  if (cursor == nullptr) {
    if (!cursors_.contains(key)) return std::nullopt;
    return Verdict{{"fails, because the stream has stopped"}, Failing(call, EINVAL)};
  }
  CaptureQueue& queue = queues_[key];
  const std::optional<StreamCursor::Next> next = cursor->Peek(/*for_wait=*/false);
  const bool has_buffer = cursor->stream().by_read || !queue.ledger().queued().empty();
  if (!next || (next->item->kind < Item::kFailure && !has_buffer) || !IsDue(*next)) {
    if (call.nonblocking) return Verdict{{"finds no frame ready"}, Failing(call, EAGAIN)};
    return Verdict{.decision = {!next        ? "waits, but the recorded stream has no frame"
                                : has_buffer ? "waits for the time of the next frame"
                                             : "waits for a buffer to be queued"},
                   .timed = next && has_buffer};
  }
  if (next->item->kind == Item::kFailedWait)
    return Verdict{{"fails, because the node is gone"}, Failing(call, ENODEV)};
  Step step = cursor->StepOf(*next);
  if (!IsSameCall(step.event, call.event, context)) return std::nullopt;
  const Decision decision{"gets the frame or error of", step.number};
  return Verdict{decision, [this, cursor, next, &queue, step = std::move(step)]() mutable {
                   cursor->Take(*next);
                   if (step.event.error() == ENODEV) unplugged_.insert(step.event.handle());
                   if (!Succeeded(step.event)) return std::move(step);
                   ++totals_[cursor->stream().device].taken;
                   if (step.event.has_read()) return std::move(step);
                   queue.Readdress(queue.ledger().queued().front(), &step.event);
                   queue.Take(queue.ledger().queued().front());
                   return std::move(step);
                 }};
}

std::optional<Tolerance::Verdict> Tolerance::Queue(const Call& call, QueueId key,
                                                   const DecodeContext& context) {
  StreamCursor* cursor = CursorOf(key);
  if (cursor == nullptr) return std::nullopt;
  ElasticStream& stream = cursor->stream();
  auto& failures = stream.failed_queueings;
  if (!failures.empty() && failures.front().first <= stream.frames_taken) {
    return Verdict{{"gets the error of", failures.front().second.number}, [&failures] {
                     Step step = failures.front().second.Unpack();
                     if (failures.size() > 1 || step.event.error() != ENODEV) failures.pop_front();
                     return step;
                   }};
  }
  CaptureQueue& queue = queues_[key];
  const uint32_t index = call.event.ioctl().before().buffer().index();
  if (!queue.CanQueue(index)) return std::nullopt;
  for (std::optional<pb::Event> answer : {stream.queueing, queue.last_queueing()}) {
    if (!answer) continue;
    queue.Readdress(index, &*answer);
    if (!IsSameCall(*answer, call.event, context)) continue;
    return Verdict{{"queues a buffer of the stream"}, [&queue, index, event = *std::move(answer)] {
                     queue.Give(index);
                     Step step{.event = event};
                     step.event.clear_time_ns();
                     return step;
                   }};
  }
  return std::nullopt;
}

Tolerance::Verdict Tolerance::DequeueEvent(const Call& call, uint32_t handle) {
  std::deque<PlacedAnswer>& events = calls_.events[handle];
  if (!events.empty() && HasReached(call.event.device(), events.front())) {
    return {{"gets the event of", events.front().step.number}, [this, &events] {
              ++polls_;
              Step step = events.front().step.Unpack();
              events.pop_front();
              return step;
            }};
  }
  if (!call.nonblocking) return {{"waits for the place of the next event"}};
  return {{"finds no event pending"}, [this, fail = Failing(call, ENOENT)] {
            ++polls_;
            return fail();
          }};
}

std::optional<Tolerance::Verdict> Tolerance::Query(const Call& call, uint32_t handle,
                                                   const DecodeContext& context) {
  for (PolledQuery& query : calls_.queries[{handle, call.event.ioctl().name()}]) {
    if (!IsSameCall(query.question, call.event, context)) continue;
    std::deque<PlacedAnswer>& answers = query.answers;
    // Answers with one place are given in turn. Those of an earlier place are out of date.
    size_t chosen = 0;
    for (size_t i = 1; i < answers.size() && HasReached(call.event.device(), answers[i]); ++i) {
      if (!answers[i].HasPlaceOf(answers[chosen])) chosen = i;
    }
    return Verdict{{"gets the answer of", answers[chosen].step.number}, [this, &answers, chosen] {
                     ++polls_;
                     answers.erase(answers.begin(), answers.begin() + static_cast<long>(chosen));
                     Step step = answers.front().step.Unpack();
                     if (answers.size() > 1 && answers[1].HasPlaceOf(answers[0]))
                       answers.pop_front();
                     step.event.clear_time_ns();
                     return step;
                   }};
  }
  return std::nullopt;
}

uint32_t Tolerance::ReadyForFrame(QueueId key, const StreamCursor& cursor) {
  const std::optional<StreamCursor::Next> next = cursor.Peek(/*for_wait=*/true);
  if (!next) return 0;
  if (next->item->kind == Item::kFailedWait) {
    const pb::Event wait = next->item->step.Unpack().event;
    for (const pb::Wait::Entry& entry : wait.wait().entries()) {
      if (entry.handle() == key.first && entry.ready() != 0)
        return unplugged_.contains(key.first) || IsDue(*next) ? entry.ready() : 0;
    }
    // It is a stall, which only a wait with a timeout can notice.
    const std::optional<StreamCursor::Next> after = cursor.Peek(/*for_wait=*/false);
    return after && IsDue(*after) ? kFrameEvents : 0;
  }
  const bool possible = next->item->kind == Item::kFailure || cursor.stream().by_read ||
                        !queues_[key].ledger().queued().empty();
  return possible && IsDue(*next) ? kFrameEvents : 0;
}

std::optional<uint32_t> Tolerance::Ready(const pb::Wait::Entry& entry) {
  const std::optional<uint32_t> handle = identities_.Recorded(entry.handle());
  if (!handle || !calls_.IsElastic(*handle)) return std::nullopt;
  // A node that does not stream has no frame to place its end by.
  if (const auto hangup = calls_.hangups.find(*handle);
      hangup != calls_.hangups.end() && pending_.HasPassedHotplugsBefore(hangup->second.first) &&
      CursorsOf(*handle).empty())
    return hangup->second.second & (entry.events() | POLLERR | POLLHUP);
  const std::deque<PlacedAnswer>& events = calls_.events[*handle];
  uint32_t ready = !events.empty() && HasReached(entry.device(), events.front()) ? POLLPRI : 0;
  if ((entry.events() & kFrameEvents) != 0 && NodeKindOf(entry.device()) == api::VIDEO_NODE) {
    const auto running = CursorsOf(*handle);
    // As in videobuf2, a queue that does not stream gives an error.
    if (running.empty()) ready |= POLLERR;
    for (const auto& [key, cursor] : running) ready |= ReadyForFrame(key, *cursor);
  }
  return ready & (entry.events() | POLLERR | POLLHUP);
}

std::function<void()> Tolerance::Stall(const pb::Event& wait) {
  if (wait.wait().timeout_ns() <= 0) return nullptr;
  for (const pb::Wait::Entry& entry : wait.wait().entries()) {
    for (const auto& running : CursorsOf(identities_.Recorded(entry.handle()).value_or(0))) {
      const std::optional<StreamCursor::Next> next = running.second->Peek(/*for_wait=*/true);
      if (next && next->item->kind == Item::kFailedWait && (entry.events() & kFrameEvents) != 0 &&
          next->item->step.Unpack().event.result() == 0 && IsDue(*next)) {
        return [cursor = running.second, next] { cursor->Take(*next); };
      }
    }
  }
  return nullptr;
}

bool Tolerance::HasFrameBefore(const pb::Event& call, uint64_t number) {
  const auto has = [&](uint32_t live_handle) {
    const auto running = CursorsOf(identities_.Recorded(live_handle).value_or(0));
    return std::any_of(running.begin(), running.end(), [&](const auto& each) {
      const std::optional<StreamCursor::Next> next = each.second->Peek(/*for_wait=*/false);
      return next && next->position < each.second->stream().items.size() &&
             next->item->step.number < number;
    });
  };
  const auto& entries = call.wait().entries();
  return has(call.handle()) ||
         std::any_of(entries.begin(), entries.end(),
                     [&](const pb::Wait::Entry& entry) { return has(entry.handle()); });
}

std::string Tolerance::Summary() const {
  std::vector<std::string> parts;
  for (const auto& [device, frames] : totals_) {
    if (frames.taken == frames.recorded) continue;
    parts.push_back(absl::StrCat(Counted(frames.taken, "frame"), " on ", Printable(device),
                                 " instead of ", frames.recorded));
  }
  if (polls_ != calls_.polls) {
    parts.push_back(absl::StrCat(Counted(polls_, "poll"),
                                 " of controls, events or state instead of ", calls_.polls));
  }
  if (parts.empty()) return "tolerated nothing: the command took the recorded frames";
  return "tolerated " + absl::StrJoin(parts, "; ");
}

}  // namespace v4l2tape
