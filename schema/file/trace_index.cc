#include "schema/file/trace_index.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {

size_t ProcessNumbers::Of(const pb::Event& event) {
  const auto [found, is_new] = by_pid_.try_emplace(event.pid());
  auto& [number, description] = found->second;
  if (!is_new && !event.has_process()) return number;
  const std::string announced = event.process().SerializeAsString();
  // Two threads may both report the same process, so an identical description is not an exec.
  if (is_new || announced != description) {
    number = count_++;
    description = announced;
  }
  return number;
}

void TraceIndexer::Add(const pb::Event& event) {
  constexpr size_t kMostDiscoveries = 4096;
  AddRepeat(EndOf(event));
  if (trace_index_.first_gap() == 0 && event.has_gap())
    trace_index_.set_first_gap(trace_index_.events());
  if (trace_index_.first_gap() != 0) return;
  const size_t number = numbers_.Of(event);
  if (number == static_cast<size_t>(trace_index_.processes_size())) trace_index_.add_processes();
  pb::Outline::Participant& process = *trace_index_.mutable_processes(static_cast<int>(number));
  if (event.has_process()) *process.mutable_description() = event.process();
  if (event.has_exit()) *trace_index_.mutable_ending() = event.exit();
  if (event.open().inherited()) *trace_index_.add_inherited_opens() = event;
  process.set_closed_all(event.has_close() || (process.closed_all() && event.has_munmap()));
  if (event.has_process() || event.has_close() || event.has_dup()) return;
  if (thread_of_process_.try_emplace(number, event.tid()).first->second != event.tid())
    process.set_threaded(true);
  if (!IsDiscovery(event)) process.set_does_more_than_discover(true);
  if (event.has_wait() && Succeeded(event) && WasInterrupted(event)) {
    for (const auto& entry : event.wait().entries()) elastic_handles_.insert(entry.handle());
  }
  if (!event.has_ioctl()) return;
  process.set_makes_ioctls(true);
  if (Is(event, api::UNKNOWN_IOCTL)) raw_requests_.insert(event.ioctl().request());
  if (first_threads_.try_emplace(event.handle(), event.tid()).first->second != event.tid())
    elastic_handles_.insert(event.handle());
  if (IsCaptureQueueing(event) && Succeeded(event) &&
      (event.ioctl().before().buffer().flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0) {
    request_handles_.insert(event.handle());
  }
  if (IsDiscovery(event) && !event.unfinished() && discovered_.size() < kMostDiscoveries &&
      discovered_.insert(event.device() + event.ioctl().SerializeAsString()).second) {
    trace_index_.add_discoveries(event.SerializeAsString());
  }
}

void TraceIndexer::AddRepeat(int64_t end_ns) {
  trace_index_.set_events(trace_index_.events() + 1);
  if (trace_index_.first_gap() == 0)
    trace_index_.set_end_ns(std::max(trace_index_.end_ns(), end_ns));
}

pb::Outline TraceIndexer::Finish() const {
  pb::Outline trace_index = trace_index_;
  for (const uint32_t handle : elastic_handles_) {
    if (!request_handles_.contains(handle)) trace_index.add_elastic_handles(handle);
  }
  trace_index.mutable_raw_requests()->Add(raw_requests_.begin(), raw_requests_.end());
  trace_index.set_lists_raw_requests(true);
  return trace_index;
}

}  // namespace v4l2tape
