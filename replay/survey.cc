#include "replay/survey.h"

#include <algorithm>

#include "base/status.h"
#include "replay/call_kinds.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostDiscoveries = 4096;

bool HasUsingParent(const std::vector<RecordedProcess>& processes, const pb::Process& child) {
  const std::string parent = BaseName(child.parent_executable());
  return parent != BaseName(child.executable()) &&
         std::any_of(processes.begin(), processes.end(), [&](const RecordedProcess& process) {
           return process.makes_ioctls && BaseName(process.description.executable()) == parent;
         });
}

bool IsWokenByOtherDescriptor(const pb::Event& event) {
  return event.has_wait() && Succeeded(event) && IsCutShort(event);
}

}  // namespace

size_t ProcessNumbers::Of(const pb::Event& event) {
  const auto [found, is_new] = by_pid_.try_emplace(event.pid());
  auto& [number, description] = found->second;
  const std::string announced = event.process().SerializeAsString();
  // Two threads may both announce their process.
  if (is_new || (event.has_process() && announced != description)) {
    number = count_++;
    description = announced;
  }
  return number;
}

absl::StatusOr<Survey> Survey::Of(TraceReader& trace) {
  Survey survey{.truncated = trace.truncated()};
  ProcessNumbers numbers;
  std::map<uint32_t, uint32_t> first_threads;
  std::set<std::string> discovered;
  RETURN_IF_ERROR(trace.ForEach([&](const pb::Event& event, uint64_t /*number*/) {
    const size_t number = numbers.Of(event);
    if (number == survey.processes.size()) survey.processes.emplace_back();
    RecordedProcess& process = survey.processes[number];
    survey.end_time = std::max(survey.end_time, EndOf(event));
    if (event.has_process()) process.description = event.process();
    if (event.has_exit()) survey.ending = event.exit();
    if (event.open().inherited()) survey.inherited_opens.push_back(event);
    process.closed_all = event.has_close() || (process.closed_all && event.has_munmap());
    if (event.has_process() || event.has_close() || event.has_dup()) return;
    process.threads.insert(event.tid());
    process.only_discovers &= IsDiscovery(event);
    process.makes_ioctls |= event.has_ioctl();
    if (IsWokenByOtherDescriptor(event)) {
      for (const auto& entry : event.wait().entries())
        survey.elastic_handles.insert(entry.handle());
    }
    if (!event.has_ioctl()) return;
    if (first_threads.try_emplace(event.handle(), event.tid()).first->second != event.tid()) {
      survey.elastic_handles.insert(event.handle());
    }
    if (IsDiscovery(event) && !event.unfinished() && discovered.size() < kMostDiscoveries &&
        discovered.insert(event.device() + event.ioctl().SerializeAsString()).second) {
      survey.discoveries.push_back(event);
    }
  }));
  for (RecordedProcess& process : survey.processes) {
    const auto& words = process.description.arguments();
    const auto& command = trace.header().command();
    process.is_child = !std::equal(words.begin(), words.end(), command.begin(), command.end());
    process.scout = process.only_discovers && HasUsingParent(survey.processes, process.description);
  }
  return survey;
}

bool Survey::IsScout(const pb::Process& live) const {
  return HasUsingParent(processes, live) &&
         std::none_of(processes.begin(), processes.end(), [&](const RecordedProcess& process) {
           return !process.scout && HaveSameProgram(process.description, live);
         });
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
