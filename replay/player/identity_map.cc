#include "replay/player/identity_map.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostEarlySteps = 256;
constexpr size_t kMostNewHandles = 64;

// Whether two steps had the same inputs and the same outcome. The answers are compared only if the
// arguments were identical, since an answer repeats the addresses and garbage of its argument.
bool AreAlike(const pb::Event& a, const pb::Event& b, const DecodeContext& decode_context) {
  const auto same = [](const auto& x, const auto& y) {
    return x.SerializeAsString() == y.SerializeAsString();
  };
  return IsSameCall(a, b, decode_context) && a.error() == b.error() &&
         (same(a.ioctl().after(), b.ioctl().after()) ||
          !same(a.ioctl().before(), b.ioctl().before()));
}

}  // namespace

std::optional<uint32_t> IdentityMap::Recorded(uint32_t live_handle) const {
  const auto found = handles_.find(live_handle);
  return found == handles_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<ThreadId> IdentityMap::RecordedThreadOf(const Call& call) const {
  if (call.any_thread) return std::nullopt;
  const auto found = threads_.find(call.event.tid());
  return found == threads_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<size_t> IdentityMap::ProcessOf(const Call& call) const {
  const auto found = processes_.find(call.event.pid());
  if (found == processes_.end()) return std::nullopt;
  const bool execed =
      call.event.has_open() && found->second.description != call.process.SerializeAsString();
  return execed ? std::nullopt : std::optional(found->second.recorded);
}

bool IdentityMap::MayMatch(const Call& call, const Step& step) const {
  if (!call.event.has_open()) return Recorded(call.event.handle()) == step.event.handle();
  if (call.event.open().inherited() != step.event.open().inherited()) return false;
  if (call.event.open().inherited()) return call.event.fd() == step.event.fd();
  const std::optional<size_t> own = ProcessOf(call);
  if (!own) return true;
  const pb::Process& ours = plan_.processes[*own].description;
  const pb::Process& theirs = plan_.processes[step.thread.process].description;
  return HaveSameProgram(ours, theirs) && HaveSameArguments(ours, theirs);
}

IdentityMap::Preference IdentityMap::PreferenceFor(const Call& call, const Step& step) const {
  const int64_t earliness = -static_cast<int64_t>(step.number);
  // Frames come in their recorded order, whichever thread asks.
  const bool own_thread = !IsBlockingIo(call.event) && RecordedThreadOf(call) == step.thread;
  if (!call.event.has_open()) return {own_thread, false, false, false, false, earliness};
  const pb::Process& process = plan_.processes[step.thread.process].description;
  return {own_thread,
          ProcessOf(call) == step.thread.process,
          !mapped_processes_.contains(step.thread.process),
          HaveSameArguments(process, call.process),
          HaveSameProgram(process, call.process),
          earliness};
}

void IdentityMap::Played(const Call& call, const Step& step) {
  const pb::Event& event = step.event;
  if (!step.any_order) threads_[call.event.tid()] = step.thread;
  if (event.has_open()) {
    processes_[call.event.pid()] = {call.process.SerializeAsString(), step.thread.process};
    mapped_processes_.insert(step.thread.process);
    if (!Succeeded(event)) return;
    handles_[call.event.handle()] = event.handle();
    early_steps_[event.handle()] = {};
    if (early_steps_.size() > kMostNewHandles) early_steps_.erase(early_steps_.begin());
  }
  if (Is(event, api::MEDIA_IOC_REQUEST_ALLOC) && Succeeded(event)) {
    handles_[call.event.ioctl().new_handle()] = event.ioctl().new_handle();
  }
  const auto early = early_steps_.find(event.handle());
  if (early == early_steps_.end() || !step.required) return;
  early->second.push_back(step);
  // Once buffers move, other state is kept by recorded handle, so it can no longer be swapped.
  const bool has_state = Does(event, api::QUEUE) || Does(event, api::START) ||
                         IsBlockingIo(event) ||
                         (plan_.any_order_handles.contains(event.handle()) && ResetsQueue(event));
  if (has_state || early->second.size() > kMostEarlySteps) early_steps_.erase(early);
}

bool IdentityMap::SwapHandles(const Call& call, const DecodeContext& decode_context,
                              PendingCalls& pending) {
  const std::optional<uint32_t> ours = Recorded(call.event.handle());
  if (!ours || !early_steps_.contains(*ours)) return false;
  const std::vector<Step>& done = early_steps_[*ours];
  std::map<uint32_t, std::vector<const Step*>> sequences;
  for (const auto& [handle, steps] : early_steps_) {
    for (const Step& step : steps) sequences[handle].push_back(&step);
  }
  for (const Step* step : pending.Required()) sequences[step->event.handle()].push_back(step);
  const auto explains = [&](uint32_t handle) {
    const std::vector<const Step*>& steps = sequences[handle];
    if (steps.size() <= done.size()) return false;
    if (early_steps_.contains(handle) && early_steps_[handle].size() > done.size()) return false;
    return IsSameCall(steps[done.size()]->event, call.event, decode_context) &&
           std::equal(done.begin(), done.end(), steps.begin(), [&](const Step& a, const Step* b) {
             return AreAlike(a.event, b->event, decode_context);
           });
  };
  if (done.empty() || explains(*ours)) return false;
  for (const auto& [handle, steps] : sequences) {
    if (!explains(handle)) continue;
    // Swap only between threads that could have raced to open the node.
    const bool overlapped =
        steps.front()->number < sequences[*ours].back()->number ||
        steps.front()->thread.process == done.front().thread.process ||
        HaveSameArguments(plan_.processes[steps.front()->thread.process].description,
                          plan_.processes[done.front().thread.process].description);
    if (!overlapped || steps.front()->thread == done.front().thread) continue;
    threads_[call.event.tid()] = steps[done.size()]->thread;
    Exchange(*ours, handle, steps, pending);
    return true;
  }
  return false;
}

// Swaps the mappings of two recorded handles, and with them how many steps of each have been taken.
void IdentityMap::Exchange(uint32_t ours, uint32_t theirs,
                           const std::vector<const Step*>& their_steps, PendingCalls& pending) {
  std::vector<Step>& our_steps = early_steps_[ours];
  std::vector<Step>& their_early = early_steps_[theirs];
  const size_t common = their_early.size();
  for (size_t i = common; i < our_steps.size(); ++i) {
    their_early.push_back(pending.Take(*their_steps[i]));
    pending.Restore(std::move(our_steps[i]));
  }
  our_steps.resize(common);
  for (auto& [live, recorded] : handles_) {
    recorded = recorded == ours ? theirs : recorded == theirs ? ours : recorded;
  }
}

}  // namespace v4l2tape
