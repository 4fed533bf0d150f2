#include "replay/player/replay_plan.h"

#include <algorithm>

#include "base/status.h"
#include "schema/file/footprint.h"
#include "schema/file/trace_format.h"
#include "schema/file/validate.h"

namespace v4l2tape {
namespace {

bool HasUsingParent(const std::set<std::string>& users, const pb::Process& child) {
  const std::string parent = BaseName(child.parent_executable());
  return parent != BaseName(child.executable()) && users.contains(parent);
}

absl::StatusOr<pb::Outline> IndexOf(TraceReader& trace) {
  if (trace.trace_index()) return *trace.trace_index();
  TraceIndexer indexer;
  RETURN_IF_ERROR(trace.ForEach([&](const pb::Event& event, uint64_t) { indexer.Add(event); }));
  RETURN_IF_ERROR(trace.VerifyBlobs());
  trace.Rewind();
  return indexer.Finish();
}

}  // namespace

absl::StatusOr<ReplayPlan> ReplayPlan::Of(TraceReader& trace) {
  ASSIGN_OR_RETURN(const pb::Outline trace_index, IndexOf(trace));
  ReplayPlan plan{
      .any_order_handles = {trace_index.elastic_handles().begin(),
                            trace_index.elastic_handles().end()},
      .inherited_opens = {trace_index.inherited_opens().begin(),
                          trace_index.inherited_opens().end()},
      .encoded_discoveries = {trace_index.discoveries().begin(), trace_index.discoveries().end()},
      .end_time = trace_index.end_ns(),
      .truncated = trace.truncated(),
      .first_gap = trace_index.first_gap()};
  if (trace_index.has_ending()) plan.ending = trace_index.ending();
  std::set<std::string> users;
  for (const pb::Outline::Participant& process : trace_index.processes()) {
    if (process.makes_ioctls()) users.insert(BaseName(process.description().executable()));
  }
  const auto& command = trace.header().command();
  for (const pb::Outline::Participant& process : trace_index.processes()) {
    const pb::Process& description = process.description();
    const auto& words = description.arguments();
    plan.processes.push_back(
        {.description = description,
         .threaded = process.threaded(),
         .closed_all = process.closed_all(),
         .is_child = !std::equal(words.begin(), words.end(), command.begin(), command.end()),
         .scanner = !process.does_more_than_discover() && HasUsingParent(users, description)});
  }
  plan.users = std::move(users);
  return plan;
}

bool ReplayPlan::IsScanner(const pb::Process& live) const {
  return HasUsingParent(users, live) &&
         std::none_of(processes.begin(), processes.end(), [&](const RecordedProcess& process) {
           return !process.scanner && HaveSameProgram(process.description, live);
         });
}

absl::StatusOr<std::vector<pb::Event>> ReplayPlan::Discoveries() const {
  std::vector<pb::Event> events;
  uint64_t footprint = 0;
  for (const std::string& encoded : encoded_discoveries) {
    footprint += FootprintOf(encoded, pb::Event::descriptor());
    pb::Event& event = events.emplace_back();
    if (footprint > kMaxFootprint || !event.ParseFromString(encoded) ||
        !ValidateEvent(event).ok() || !event.frames().empty())
      return absl::DataLossError("the trace is damaged: its outline has a bad event");
  }
  return events;
}

bool HaveSameProgram(const pb::Process& a, const pb::Process& b) {
  return BaseName(a.executable()) == BaseName(b.executable());
}

bool HaveSameArguments(const pb::Process& a, const pb::Process& b) {
  return a.arguments_size() == b.arguments_size() &&
         (a.arguments().empty() ||
          std::equal(a.arguments().begin() + 1, a.arguments().end(), b.arguments().begin() + 1));
}

}  // namespace v4l2tape
