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

absl::StatusOr<pb::Outline> OutlineOf(TraceReader& trace) {
  if (trace.outline()) return *trace.outline();
  Outliner outliner;
  RETURN_IF_ERROR(trace.ForEach([&](const pb::Event& event, uint64_t) { outliner.Add(event); }));
  RETURN_IF_ERROR(trace.VerifyBlobs());
  trace.Rewind();
  return outliner.Finish();
}

}  // namespace

absl::StatusOr<Survey> Survey::Of(TraceReader& trace) {
  ASSIGN_OR_RETURN(const pb::Outline outline, OutlineOf(trace));
  Survey survey{
      .elastic_handles = {outline.elastic_handles().begin(), outline.elastic_handles().end()},
      .inherited_opens = {outline.inherited_opens().begin(), outline.inherited_opens().end()},
      .encoded_discoveries = {outline.discoveries().begin(), outline.discoveries().end()},
      .end_time = outline.end_ns(),
      .truncated = trace.truncated(),
      .first_gap = outline.first_gap()};
  if (outline.has_ending()) survey.ending = outline.ending();
  std::set<std::string> users;
  for (const pb::Outline::Participant& process : outline.processes()) {
    if (process.makes_ioctls()) users.insert(BaseName(process.description().executable()));
  }
  const auto& command = trace.header().command();
  for (const pb::Outline::Participant& process : outline.processes()) {
    const pb::Process& description = process.description();
    const auto& words = description.arguments();
    survey.processes.push_back(
        {.description = description,
         .threaded = process.threaded(),
         .closed_all = process.closed_all(),
         .is_child = !std::equal(words.begin(), words.end(), command.begin(), command.end()),
         .scout = !process.does_more_than_discover() && HasUsingParent(users, description)});
  }
  survey.users = std::move(users);
  return survey;
}

bool Survey::IsScout(const pb::Process& live) const {
  return HasUsingParent(users, live) &&
         std::none_of(processes.begin(), processes.end(), [&](const RecordedProcess& process) {
           return !process.scout && HaveSameProgram(process.description, live);
         });
}

absl::StatusOr<std::vector<pb::Event>> Survey::Discoveries() const {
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
