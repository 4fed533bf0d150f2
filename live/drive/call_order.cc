#include "live/drive/call_order.h"

#include <poll.h>

#include <algorithm>
#include <set>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

// How many calls can return between a woken call and the one that woke it.
constexpr size_t kLookAhead = 1024;

bool EndedInError(const pb::Event& waiting) {
  const auto& entries = waiting.wait().entries();
  return waiting.error() != 0 ||
         std::any_of(entries.begin(), entries.end(),
                     [](const pb::Wait::Entry& entry) { return (entry.ready() & POLLERR) != 0; });
}

bool MayWake(const pb::Event& call, const pb::Event& waiting) {
  if (!ChangesDevice(call)) return false;
  // What is written to a loopback device wakes its readers.
  if (IsBlockingIo(call)) return call.has_write() && call.handle() != waiting.handle();
  // These take away what the other call waited for, so if that one got it, it came first.
  if (ResetsQueue(call)) return EndedInError(waiting);
  return !Is(call, api::VIDIOC_UNSUBSCRIBE_EVENT);
}

}  // namespace

void CallOrder::Add(pb::Event call) {
  pending_.push_back(std::move(call));
  if (pending_.size() > kLookAhead) ReleaseFirst();
}

void CallOrder::Finish() {
  while (!pending_.empty()) ReleaseFirst();
}

void CallOrder::ReleaseFirst() {
  const pb::Event first = std::move(pending_.front());
  pending_.pop_front();
  if ((first.has_wait() || IsBlockingIo(first)) && !WasInterrupted(first)) {
    std::set<uint32_t> threads = {first.tid()};
    for (auto call = pending_.begin(); call != pending_.end();) {
      const bool next_of_its_thread = threads.insert(call->tid()).second;
      if (next_of_its_thread && call->time_ns() < EndOf(first) && MayWake(*call, first)) {
        visit_(*call);
        call = pending_.erase(call);
      } else {
        ++call;
      }
    }
  }
  visit_(first);
}

}  // namespace v4l2tape
