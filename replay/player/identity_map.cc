#include "replay/player/identity_map.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"

namespace v4l2tape {
namespace {

constexpr size_t kLongestBeginning = 256;
constexpr size_t kMostBeginnings = 64;

// Whether a program could have told the two steps apart. Arguments that differ in an address or in
// garbage have answers that differ in the same way.
bool AreAlike(const pb::Event& a, const pb::Event& b, const NodeFacts& facts) {
  const auto same = [](const auto& x, const auto& y) {
    return x.SerializeAsString() == y.SerializeAsString();
  };
  return IsSameCall(a, b, facts) && a.error() == b.error() &&
         (same(a.ioctl().after(), b.ioctl().after()) ||
          !same(a.ioctl().before(), b.ioctl().before()));
}

}  // namespace

std::optional<uint32_t> Casting::Recorded(uint32_t live_handle) const {
  const auto found = handles_.find(live_handle);
  return found == handles_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<LaneId> Casting::LaneOf(const Call& call) const {
  const auto found = lanes_.find(call.event.tid());
  return found == lanes_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<size_t> Casting::ProcessOf(const Call& call) const {
  const auto found = processes_.find(call.event.pid());
  if (found == processes_.end()) return std::nullopt;
  const bool execed =
      call.event.has_open() && found->second.description != call.process.SerializeAsString();
  return execed ? std::nullopt : std::optional(found->second.recorded);
}

bool Casting::MayPlay(const Call& call, const Step& step) const {
  if (!call.event.has_open()) return Recorded(call.event.handle()) == step.event.handle();
  if (call.event.open().inherited() != step.event.open().inherited()) return false;
  if (call.event.open().inherited()) return call.event.fd() == step.event.fd();
  const std::optional<size_t> own = ProcessOf(call);
  if (!own) return true;
  const pb::Process& ours = survey_.processes[*own].description;
  const pb::Process& theirs = survey_.processes[step.lane.process].description;
  return HaveSameProgram(ours, theirs) && HaveSameArguments(ours, theirs);
}

Casting::Preference Casting::PreferenceFor(const Call& call, const Step& step) const {
  const int64_t earliness = -static_cast<int64_t>(step.number);
  // Frames come in their recorded order, whichever thread asks.
  const bool own_lane = !IsArrival(call.event) && LaneOf(call) == step.lane;
  if (!call.event.has_open()) return {own_lane, false, false, false, false, earliness};
  const pb::Process& process = survey_.processes[step.lane.process].description;
  return {own_lane,
          ProcessOf(call) == step.lane.process,
          !cast_processes_.contains(step.lane.process),
          HaveSameArguments(process, call.process),
          HaveSameProgram(process, call.process),
          earliness};
}

void Casting::Played(const Call& call, const Step& step) {
  const pb::Event& event = step.event;
  if (!step.elastic) lanes_[call.event.tid()] = step.lane;
  if (event.has_open()) {
    processes_[call.event.pid()] = {call.process.SerializeAsString(), step.lane.process};
    cast_processes_.insert(step.lane.process);
    if (!Succeeded(event)) return;
    handles_[call.event.handle()] = event.handle();
    beginnings_[event.handle()] = {};
    if (beginnings_.size() > kMostBeginnings) beginnings_.erase(beginnings_.begin());
  }
  if (Is(event, api::MEDIA_IOC_REQUEST_ALLOC) && Succeeded(event)) {
    handles_[call.event.ioctl().new_handle()] = event.ioctl().new_handle();
  }
  const auto beginning = beginnings_.find(event.handle());
  if (beginning == beginnings_.end() || !step.required) return;
  beginning->second.push_back(step);
  // From here on, state is kept under the recorded handle.
  const bool has_state = Is(event, api::VIDIOC_QBUF) || Is(event, api::VIDIOC_STREAMON) ||
                         IsArrival(event) ||
                         (survey_.elastic_handles.contains(event.handle()) && IsBarrier(event));
  if (has_state || beginning->second.size() > kLongestBeginning) beginnings_.erase(beginning);
}

bool Casting::Recast(const Call& call, const NodeFacts& facts, Script& script) {
  const std::optional<uint32_t> ours = Recorded(call.event.handle());
  if (!ours || !beginnings_.contains(*ours)) return false;
  const std::vector<Step>& done = beginnings_[*ours];
  std::map<uint32_t, std::vector<const Step*>> sequences;
  for (const auto& [handle, steps] : beginnings_) {
    for (const Step& step : steps) sequences[handle].push_back(&step);
  }
  for (const Step* step : script.Required()) sequences[step->event.handle()].push_back(step);
  const auto explains = [&](uint32_t handle) {
    const std::vector<const Step*>& steps = sequences[handle];
    if (steps.size() <= done.size()) return false;
    if (beginnings_.contains(handle) && beginnings_[handle].size() > done.size()) return false;
    return IsSameCall(steps[done.size()]->event, call.event, facts) &&
           std::equal(done.begin(), done.end(), steps.begin(), [&](const Step& a, const Step* b) {
             return AreAlike(a.event, b->event, facts);
           });
  };
  if (done.empty() || explains(*ours)) return false;
  for (const auto& [handle, steps] : sequences) {
    if (!explains(handle)) continue;
    // Threads that did not overlap in the recording cannot have raced.
    const bool overlapped =
        steps.front()->number < sequences[*ours].back()->number ||
        steps.front()->lane.process == done.front().lane.process ||
        HaveSameArguments(survey_.processes[steps.front()->lane.process].description,
                          survey_.processes[done.front().lane.process].description);
    if (!overlapped || steps.front()->lane == done.front().lane) continue;
    lanes_[call.event.tid()] = steps[done.size()]->lane;
    Exchange(*ours, handle, steps, script);
    return true;
  }
  return false;
}

// Their handle advances to where ours stood, and ours goes back to where theirs stood.
void Casting::Exchange(uint32_t ours, uint32_t theirs, const std::vector<const Step*>& their_steps,
                       Script& script) {
  std::vector<Step>& our_beginning = beginnings_[ours];
  std::vector<Step>& their_beginning = beginnings_[theirs];
  const size_t common = their_beginning.size();
  for (size_t i = common; i < our_beginning.size(); ++i) {
    their_beginning.push_back(script.Take(*their_steps[i]));
    script.Restore(std::move(our_beginning[i]));
  }
  our_beginning.resize(common);
  for (auto& [live, recorded] : handles_) {
    recorded = recorded == ours ? theirs : recorded == theirs ? ours : recorded;
  }
}

}  // namespace v4l2tape
