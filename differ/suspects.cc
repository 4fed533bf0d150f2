#include "differ/suspects.h"

#include <cerrno>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {

void Suspects::Add(Suspect suspect) {
  constexpr size_t kMostSuspects = 64;
  const Changes& changes = changes_[suspect.node];
  const int64_t other_end = changes.thread == suspect.event.tid() ? changes.other_end : changes.end;
  if (suspect.event.time_ns() <= other_end) return;
  if (suspects_.size() == kMostSuspects) ConfirmOldest();
  suspects_.push_back(std::move(suspect));
}

void Suspects::Follow(const pb::Event& event) {
  // Unplugging a device stops its streams, and wakes the calls that wait on them.
  if (event.error() == ENODEV) {
    std::erase_if(suspects_, [&](const Suspect& suspect) {
      return suspect.node == event.device() && suspect.event.error() != 0;
    });
  }
  if (!event.has_close() && !ChangesDevice(event)) return;
  Changes& changes = changes_[event.device()];
  if (changes.thread != event.tid()) changes = {event.tid(), -1, changes.end};
  changes.end = EndOf(event);
  std::erase_if(suspects_, [&](const Suspect& suspect) {
    return suspect.event.tid() != event.tid() && event.time_ns() <= EndOf(suspect.event) &&
           suspect.node == event.device();
  });
}

void Suspects::Confirm() {
  while (!suspects_.empty()) ConfirmOldest();
}

void Suspects::Forget() {
  suspects_.clear();
  changes_.clear();
}

void Suspects::ConfirmOldest() {
  Suspect& oldest = suspects_.front();
  findings_.Add(*oldest.rule, oldest.node, oldest.event, oldest.number, std::move(oldest.message),
                oldest.known);
  suspects_.pop_front();
}

}  // namespace v4l2tape
