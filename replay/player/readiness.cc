#include "replay/player/readiness.h"

#include <poll.h>
#include <sys/epoll.h>

#include <algorithm>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {

// The caller's wait with the recorded results, if both are on the same handles for the same events.
std::optional<pb::Event> Readiness::Translate(const Call& call, const pb::Event& recorded) const {
  const auto& theirs = recorded.wait().entries();
  if (!recorded.has_wait() || theirs.size() != call.event.wait().entries_size()) return {};
  pb::Event answer = call.event;
  for (pb::Wait::Entry& entry : *answer.mutable_wait()->mutable_entries()) {
    const auto same = std::find_if(theirs.begin(), theirs.end(), [&](const pb::Wait::Entry& other) {
      return identities_.Recorded(entry.handle()) == other.handle() &&
             entry.events() == other.events();
    });
    if (same == theirs.end()) return {};
    entry.set_ready(same->ready());
  }
  return answer;
}

bool Readiness::LacksBuffer(const Step& step) {
  if (!Does(step.event, api::DEQUEUE) || !Succeeded(step.event) || step.needs_no_buffer)
    return false;
  const CaptureQueue* queue = queues_.Of(step.event.handle(), step.event);
  if (queue != nullptr && queue->ledger().streaming() && queue->ledger().queued().empty())
    return true;
  const api::Buffer& taken = step.event.ioctl().after().buffer();
  return pending_.AnyRequiredBefore(step.number, [&](const pb::Event& earlier) {
    const api::Buffer& queued = earlier.ioctl().before().buffer();
    return Does(earlier, api::QUEUE) && Succeeded(earlier) &&
           earlier.handle() == step.event.handle() && queued.type() == taken.type() &&
           queued.index() == taken.index() && EndOf(earlier) <= EndOf(step.event);
  });
}

// Whether the wait reports an error on a node, such as the end of its stream, although another
// thread has yet to make a call that changed the node before it.
bool Readiness::IsErrorTooEarly(const Step& wait) const {
  const auto& entries = wait.event.wait().entries();
  return std::any_of(entries.begin(), entries.end(), [&](const pb::Wait::Entry& entry) {
    return (entry.ready() & (POLLERR | POLLHUP)) != 0 &&
           pending_.AnyRequiredBefore(wait.number, [&](const pb::Event& earlier) {
             return earlier.handle() == entry.handle() && ChangesDevice(earlier);
           });
  });
}

// Whether the wait announces a frame for which the program has queued no buffer yet.
bool Readiness::AwaitsBuffer(const Step& wait) {
  const auto& entries = wait.event.wait().entries();
  for (const Step* step : pending_.Heads()) {
    const auto announces = [&](const pb::Wait::Entry& entry) {
      return entry.handle() == step->event.handle() && (entry.ready() & POLLIN) != 0;
    };
    if (std::any_of(entries.begin(), entries.end(), announces) && LacksBuffer(*step)) return true;
  }
  return false;
}

std::optional<Decision> Readiness::DelayOf(const Call& call, const Step& step) {
  if (step.event.has_wait() ? AwaitsBuffer(step) : LacksBuffer(step))
    return Decision{"waits for a buffer to be queued for", step.number};
  return pacing_.DelayOf(call, step);
}

void Readiness::FromRecordedWaits(const Call& call, Verdict* verdict) {
  const Step* best = nullptr;
  for (const Step* step : pending_.Heads()) {
    const bool better = best == nullptr || identities_.PreferenceFor(call, *step) >
                                               identities_.PreferenceFor(call, *best);
    if (!step->event.has_wait() || !better || !Translate(call, step->event) ||
        IsErrorTooEarly(*step))
      continue;
    if (WasInterrupted(step->event)) {
      verdict->interrupted = true;
    } else if (step->event.result() != 0 || call.event.wait().timeout_ns() >= 0) {
      best = step;
    }
  }
  if (best == nullptr) return;
  verdict->delay = DelayOf(call, *best);
  if (verdict->delay) return;
  verdict->step = best;
  verdict->answer = Translate(call, best->event);
}

void Readiness::FromNextCalls(const Call& call, Verdict* verdict) {
  pb::Event answer = call.event;
  bool any_ready = false;
  for (pb::Wait::Entry& entry : *answer.mutable_wait()->mutable_entries()) {
    const std::optional<uint32_t> handle = identities_.Recorded(entry.handle());
    if (!handle) continue;
    uint32_t ready = last_ready_[*handle] & (entry.events() | POLLERR | POLLHUP);
    if (ready != 0 && (entry.events() & EPOLLET) != 0) continue;
    for (const Step* step : pending_.Heads()) {
      const uint32_t events = ReadyEvents(step->event) & entry.events();
      if (!step->required || step->event.handle() != *handle || events == 0) continue;
      const std::optional<Decision> delay = DelayOf(call, *step);
      if (delay) verdict->delay = delay;
      ready |= delay ? 0 : events;
    }
    entry.set_ready(ready);
    any_ready |= ready != 0;
  }
  if (any_ready) verdict->answer = std::move(answer);
}

Readiness::Verdict Readiness::Judge(const Call& call) {
  Verdict verdict;
  FromRecordedWaits(call, &verdict);
  if (!verdict.answer && !verdict.delay) FromNextCalls(call, &verdict);
  return verdict;
}

void Readiness::Reported(const pb::Event& answer) {
  for (const pb::Wait::Entry& entry : answer.wait().entries()) {
    if (const auto handle = identities_.Recorded(entry.handle()))
      last_ready_[*handle] |= entry.ready();
  }
}

uint32_t Readiness::Peek(const Call& wait) {
  const pb::Wait::Entry& watched = wait.event.wait().entries(0);
  const std::optional<uint32_t> handle = identities_.Recorded(watched.handle());
  Verdict verdict;
  FromNextCalls(wait, &verdict);
  uint32_t ready = verdict.answer ? verdict.answer->wait().entries(0).ready() : 0;
  for (const Step* step : pending_.Heads()) {
    for (const pb::Wait::Entry& entry : step->event.wait().entries()) {
      if (entry.handle() == handle && entry.ready() != 0 && !IsErrorTooEarly(*step) &&
          !DelayOf(wait, *step))
        ready |= entry.ready();
    }
  }
  return ready & (watched.events() | POLLERR | POLLHUP);
}

void Readiness::Played(const Step& step) {
  last_ready_.erase(step.event.handle());
  for (const auto& entry : step.event.wait().entries()) last_ready_[entry.handle()] = entry.ready();
}

}  // namespace v4l2tape
