#include "replay/mock/call_log.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"
#include "schema/print/json.h"

namespace v4l2tape::mock {
namespace {

bool IsAmong(const std::string& node, const std::set<std::string>* nodes) {
  return nodes == nullptr || nodes->contains(node);
}

}  // namespace

void CallLog::Add(pb::Event& answer, Nanos time, Nanos duration, const std::string& node) {
  answer.set_time_ns(std::max<Nanos>(time, 0));
  answer.set_duration_ns(std::max<Nanos>(duration, 0));
  Part& part = answer.has_wait() || MovesBuffer(answer) || answer.has_read() ? traffic_ : others_;
  part.entries.push_back({++added_, &*nodes_.insert(node).first, answer.SerializeAsString()});
  for (part.bytes += part.entries.back().Size(); part.bytes > kMostBytes;
       part.entries.pop_front()) {
    part.bytes -= part.entries.front().Size();
    ++part.dropped[*part.entries.front().node];
  }
}

std::string CallLog::Json(const std::set<std::string>* nodes) const {
  std::vector<const Entry*> chosen;
  pb::Event event;
  pb::Gap& gap = *event.mutable_gap();
  gap.set_omission(pb::TOO_OLD);
  gap.set_only_traffic(true);
  for (const Part* part : {&traffic_, &others_}) {
    for (const Entry& entry : part->entries) {
      if (IsAmong(*entry.node, nodes)) chosen.push_back(&entry);
    }
    for (const auto& [node, count] : part->dropped) {
      if (!IsAmong(node, nodes)) continue;
      gap.set_calls(gap.calls() + count);
      gap.set_only_traffic(part == &traffic_);
    }
  }
  std::sort(chosen.begin(), chosen.end(),
            [](const Entry* a, const Entry* b) { return a->number < b->number; });
  std::string lines = gap.calls() != 0 ? EventJson(event, 0) + "\n" : "";
  for (const Entry* entry : chosen) {
    event.ParseFromString(entry->encoded);
    lines += EventJson(event, entry->number) + "\n";
  }
  return lines;
}

void CallLog::Forget(const std::set<std::string>* nodes) {
  if (nodes == nullptr) added_ = 0;
  for (Part* part : {&traffic_, &others_}) {
    std::erase_if(part->dropped, [&](const auto& each) { return IsAmong(each.first, nodes); });
    std::erase_if(part->entries, [&](const Entry& entry) { return IsAmong(*entry.node, nodes); });
    part->bytes = 0;
    for (const Entry& entry : part->entries) part->bytes += entry.Size();
  }
}

}  // namespace v4l2tape::mock
