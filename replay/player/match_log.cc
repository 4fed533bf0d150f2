#include "replay/player/match_log.h"

#include "absl/strings/str_cat.h"
#include "replay/player/divergence.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {

void MatchLog::Add(const Call& call, Decision decision, bool waits) {
  if (!output_) return;
  const pb::Event& event = call.event;
  std::string line =
      absl::StrCat(event.pid(), "/", event.tid(), " ", CallOnNodeText(event), ": ", decision.text);
  if (decision.event != 0) absl::StrAppend(&line, " event ", decision.event);
  const std::pair entry(call.began, line);
  if (!waits) {
    waiting_.erase(event.tid());
  } else if (std::exchange(waiting_[event.tid()], entry) == entry) {
    return;
  }
  output_(line);
}

void MatchLog::AddHotplug(const pb::Event& hotplug, uint64_t event) const {
  if (output_) output_(absl::StrCat(CallText(hotplug), ", as in event ", event));
}

void MatchLog::AddSignal(int number, uint64_t event) const {
  if (output_) output_(absl::StrCat("sends ", SignalName(number), " with event ", event));
}

}  // namespace v4l2tape
