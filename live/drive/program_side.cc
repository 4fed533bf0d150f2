#include "live/drive/program_side.h"

#include <algorithm>

#include "live/drive/call_order.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {

absl::StatusOr<ProgramSide> ProgramSide::Of(TraceReader& trace) {
  struct LastUse {
    pb::Event close;
    uint64_t number = 0;
    bool closed = false;
  };
  ProgramSide side(trace);
  std::map<uint32_t, LastUse> uses;
  trace.Rewind();
  RETURN_IF_ERROR(trace.ForEach([&](const pb::Event& event, uint64_t number) {
    side.process_ends_[event.pid()] = number;
    side.has_gaps_ |= event.has_gap();
    for (const pb::Wait::Entry& entry : event.wait().entries()) {
      if (uses.contains(entry.handle())) uses[entry.handle()].number = number;
    }
    if (event.device().empty() || event.has_munmap()) return;
    if (std::count(side.nodes_.begin(), side.nodes_.end(), event.device()) == 0)
      side.nodes_.push_back(event.device());
    const auto use = [&](uint32_t handle, int fd, bool closed) {
      LastUse& last = uses[handle] = {{}, number, closed};
      last.close.mutable_close();
      last.close.set_pid(event.pid());
      last.close.set_tid(event.tid());
      last.close.set_device(event.device());
      last.close.set_handle(handle);
      last.close.set_fd(fd);
    };
    use(event.handle(), event.fd(), event.has_close() || (event.has_open() && !Succeeded(event)));
    if (const uint32_t request = event.ioctl().new_handle())
      use(request, event.ioctl().after().new_fd().fd(), false);
  }));
  for (const auto& [handle, last] : uses) {
    side.closes_.emplace(
        last.closed ? last.number : std::max(last.number, side.process_ends_[last.close.pid()]),
        last.close);
  }
  return side;
}

absl::StatusOr<ProgramSide::LeftOut> ProgramSide::ForEach(
    const std::map<std::string, std::string>& pairs,
    const std::function<void(const pb::Event&)>& visit) const {
  LeftOut left_out;
  CallOrder order(visit);
  std::map<std::pair<uint32_t, uint64_t>, pb::Event> unmappings;
  const auto rename = [&](pb::Event event) {
    if (event.has_wait()) {
      for (pb::Wait::Entry entry : std::exchange(*event.mutable_wait()->mutable_entries(), {})) {
        if (!pairs.contains(entry.device())) continue;
        entry.set_device(pairs.at(entry.device()));
        *event.mutable_wait()->add_entries() = std::move(entry);
      }
      if (event.wait().entries().empty()) return;
    } else if (!event.device().empty()) {
      if (!pairs.contains(event.device())) {
        ++left_out.calls[event.device()];
        if (MayChangeSettings(event) && ChangesDevice(event) && !IsBlockingIo(event))
          left_out.with_settings.insert(event.device());
        return;
      }
      event.set_device(pairs.at(event.device()));
    }
    order.Add(std::move(event));
  };
  trace_->Rewind();
  RETURN_IF_ERROR(trace_->ForEach([&](const pb::Event& event, uint64_t number) {
    if (event.has_mmap() && Succeeded(event)) {
      pb::Event& unmapping = unmappings[{event.pid(), event.mmap().address()}] = event;
      *unmapping.mutable_munmap() = event.mmap();
    }
    if (event.has_munmap()) unmappings.erase({event.pid(), event.munmap().address()});
    const bool fruitless =
        IsBlockingIo(event) && (FoundNothingReady(event) || event.error() == EINTR);
    if (!fruitless && !event.has_close() && !event.has_dup() && !event.has_signal() &&
        !event.has_exit() && !event.has_gap() && !event.has_hotplug()) {
      rename(event);
    }
    if (const auto end = process_ends_.find(event.pid());
        end != process_ends_.end() && end->second == number) {
      std::erase_if(unmappings, [&](const auto& each) {
        if (each.first.first == event.pid()) rename(each.second);
        return each.first.first == event.pid();
      });
    }
    for (auto [it, end] = closes_.equal_range(number); it != end; ++it) rename(it->second);
  }));
  order.Finish();
  return left_out;
}

}  // namespace v4l2tape
