#include "schema/trim/node_filter.h"

#include <algorithm>
#include <map>

#include "base/status.h"

namespace v4l2tape {
namespace {

// Returns whether anything is left of the event.
bool RestrictToNodes(pb::Event& event, const std::set<std::string>& nodes) {
  if (event.has_signal() || event.has_gap() || event.has_exit() || event.has_hotplug()) return true;
  if (!event.has_wait()) return nodes.contains(event.device());
  const auto is_other = [&](const pb::Wait::Entry& entry) {
    return !nodes.contains(entry.device());
  };
  if (!HideReadiness(event, is_other)) return false;
  auto& entries = *event.mutable_wait()->mutable_entries();
  entries.erase(std::remove_if(entries.begin(), entries.end(), is_other), entries.end());
  return !entries.empty();
}

}  // namespace

bool HideReadiness(pb::Event& wait, const std::function<bool(const pb::Wait::Entry&)>& hidden) {
  int64_t cleared = 0;
  bool any_ready = false;
  for (pb::Wait::Entry& entry : *wait.mutable_wait()->mutable_entries()) {
    if (entry.ready() != 0 && hidden(entry)) {
      entry.clear_ready();
      ++cleared;
    }
    any_ready |= entry.ready() != 0;
  }
  if (cleared == 0) return true;
  if (any_ready) wait.set_result(std::max(wait.result(), cleared + 1) - cleared);
  return any_ready;
}

absl::Status ForEachOnNodes(TraceReader& trace, const std::set<std::string>& nodes,
                            const std::function<absl::Status(pb::Event&, uint64_t number)>& visit) {
  trace.Rewind();
  std::map<uint32_t, pb::Event> unannounced;  // By pid: processes with no call on `nodes` so far.
  uint64_t number = 0;
  for (pb::Event event;;) {
    ASSIGN_OR_RETURN(const bool more, trace.Next(&event));
    if (!more) return absl::OkStatus();
    if (!nodes.empty()) {
      if (event.has_process()) unannounced[event.pid()] = event;
      if (!RestrictToNodes(event, nodes)) continue;
      if (auto process = unannounced.extract(event.pid()))
        RETURN_IF_ERROR(visit(process.mapped(), ++number));
    }
    RETURN_IF_ERROR(visit(event, ++number));
  }
}

}  // namespace v4l2tape
