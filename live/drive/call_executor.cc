#include "live/drive/call_executor.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "live/drive/hazards.h"
#include "live/native_call.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/unknown_fields.h"

namespace v4l2tape {
namespace {

// A poll returns as soon as anything is ready, but the program's next calls may rely on all that
// the recorded one found, such as a completed request as well as a frame. So this waits up to
// `limit` for the rest. `found` has the recorded result for each of `fds`.
void AwaitTheRest(Kernel& kernel, const std::vector<pollfd>& fds,
                  const std::vector<uint32_t>& found, Nanos limit) {
  const Nanos deadline = Now() + limit;
  for (size_t i = 0; i < fds.size(); ++i) {
    pollfd entry = fds[i];
    entry.events = static_cast<short>(entry.events & found[i] & (POLLIN | POLLOUT | POLLPRI));
    while ((entry.revents & (POLLERR | POLLHUP | POLLNVAL)) == 0) {
      entry.events = static_cast<short>(entry.events & ~entry.revents);
      const Nanos timeout = std::max<Nanos>(deadline - Now(), 0);
      if (entry.events == 0 || kernel.Poll({&entry, 1}, timeout) <= 0) break;
    }
  }
}

}  // namespace

template <typename Function>
void CallExecutor::Enter(pb::Event& live, int fd, const Function& call) {
  live.set_time_ns(Now() - start_);
  observer_.Begin(live, fd);
  const int error = call();
  observer_.Returned();
  live.set_duration_ns(Now() - start_ - live.time_ns());
  live.set_error(error);
  if (error != 0) live.set_result(-1);
}

template <typename Function>
bool CallExecutor::EnterBlocking(const pb::Event& recorded, pb::Event& live, int fd,
                                 const Function& call) {
  const auto events = static_cast<short>(ReadyEvents(live));
  const int not_ready = events != 0 ? WouldBlockError(live) : -1;
  Enter(live, fd, [&] {
    const Nanos began = Now();
    const Nanos max_wait = TimeoutFor(recorded);
    int error = call();
    if (error != not_ready) return error;
    pollfd entry{fd, events, 0};
    while (error == not_ready && Now() < began + max_wait) {
      // poll may report the node as ready, or report POLLERR, while the call still finds nothing.
      // Sleep to avoid a busy loop.
      if (entry.revents != 0) usleep(1000);
      kernel_.Poll({&entry, 1}, std::max<Nanos>(began + max_wait - Now(), 0));
      error = call();
      if ((entry.revents & POLLERR) != 0 && !Succeeded(recorded)) break;
    }
    waited_ += Now() - began;
    return error;
  });
  if (live.error() != not_ready) {
    tally_.failed_transfers += events != 0 && live.error() != 0 && Succeeded(recorded) ? 1 : 0;
    return true;
  }
  NoteTimeout(recorded);
  live.set_unfinished(true);
  live.clear_result();
  live.clear_error();
  return recorded.error() == 0;
}

// Returns how long to wait for this call. A VIDIOC_DQEVENT that never returned in the recording is
// unlikely to return now, so it gets a tenth of the timeout.
Nanos CallExecutor::TimeoutFor(const pb::Event& recorded) const {
  if (recorded.error() != 0) return 0;
  const bool hopeful =
      !recorded.unfinished() || SpecOf(recorded.ioctl().name()).blocks() != api::FOR_EVENT;
  const Nanos brief = std::min(settings_.max_wait / 10, settings_.max_unlikely_wait);
  return std::clamp<Nanos>(settings_.max_total_wait - waited_, 0,
                           hopeful ? settings_.max_wait : brief);
}

// Counts a timeout, and shortens later ones. Otherwise a stream that has stopped would cost a full
// timeout for each remaining frame.
void CallExecutor::NoteTimeout(const pb::Event& recorded) {
  constexpr uint64_t kFullWaits = 2;
  if (Succeeded(recorded) && ++tally_.stalls >= kFullWaits)
    settings_.max_wait =
        std::min(settings_.max_wait, std::max(settings_.max_wait / 2, 50 * kMillisecond));
}

void CallExecutor::Report(pb::Event live, const std::vector<std::string>& frames) {
  for (const std::string& bytes : frames) {
    pb::Frame& frame = *live.add_frames();
    frame.set_plane(live.frames_size() - 1);
    frame.set_size(bytes.size());
  }
  observer_.Answered(std::move(live), frames);
}

void CallExecutor::Play(const pb::Event& recorded) {
  pb::Event live = recorded;
  live.clear_result();
  live.clear_error();
  live.clear_unfinished();
  live.clear_frames();
  live.set_time_ns(Now() - start_);
  live.clear_duration_ns();
  if (live.has_process()) return Report(std::move(live));
  if (live.has_open()) return Open(std::move(live));
  if (live.has_munmap()) return Unmap(std::move(live));
  if (live.has_wait()) return Wait(recorded, std::move(live));
  const auto file = files_.find(live.handle());
  if (file == files_.end()) {
    tally_.without_file += live.has_close() ? 0 : 1;
    return;
  }
  const int fd = file->second.fd.get();
  live.set_device(file->second.opening.device());
  if (live.has_ioctl()) return Ioctl(recorded, std::move(live), fd);
  if (live.has_mmap()) return Map(recorded, std::move(live), fd);
  if (live.has_read() || live.has_write()) return Transfer(recorded, std::move(live), fd);
  if (!live.has_close()) return;
  Enter(live, fd, [&] {
    files_.erase(file);
    return 0;
  });
  buffers_.Close(live.handle());
  Report(std::move(live));
}

void CallExecutor::Finish() {
  pb::Event call;
  while (!mappings_.empty()) {
    call.set_pid(mappings_.begin()->first.first);
    call.mutable_munmap()->set_address(mappings_.begin()->first.second);
    Play(call);
  }
  while (!files_.empty()) {
    call = files_.rbegin()->second.opening;
    call.mutable_close();
    Play(call);
  }
  buffers_ = LiveBuffers(kernel_);
}

void CallExecutor::Open(pb::Event live) {
  if (files_.contains(live.handle()) || !settings_.nodes.contains(live.device())) return;
  live.mutable_open()->set_path(live.device());
  KernelFd fd;
  Enter(live, -1, [&] {
    fd = kernel_.Open(live.device(), (live.open().access() & O_ACCMODE) | O_NONBLOCK | O_NOCTTY);
    return fd.error();
  });
  if (fd) {
    live.set_result(live.fd());
    files_[live.handle()] = {std::move(fd), live};
  }
  Report(std::move(live));
}

// Translates the buffers in an ioctl. Returns false, and counts the call, if it is to be skipped
// because the driver would refuse it for a reason that the recording did not have.
bool CallExecutor::PrepareBuffers(const pb::Event& recorded, pb::Event& live) {
  OpenNode& file = files_.at(live.handle());
  if (ResetsQueue(recorded) && Succeeded(recorded)) file.unreturned.clear();
  if (Does(recorded, api::ALLOCATE) && Succeeded(recorded)) file.lacks_buffers = false;
  const api::Buffer& buffer = recorded.ioctl().before().buffer();
  if (Does(recorded, api::QUEUE) && file.unreturned.erase({buffer.type(), buffer.index()}) != 0) {
    ++tally_.unreturned_buffers;
    return false;
  }
  const bool needs_buffers = MovesBuffer(recorded) || Does(recorded, api::START);
  if (buffers_.Translate(recorded, &live) && !(file.lacks_buffers && needs_buffers)) return true;
  file.lacks_buffers |= OffersBuffer(recorded) && Succeeded(recorded);
  ++tally_.foreign_buffers;
  return false;
}

void CallExecutor::Ioctl(const pb::Event& recorded, pb::Event live, int fd) {
  pb::Ioctl& ioctl = *live.mutable_ioctl();
  // The driver would get zeros in place of an argument that an imported text did not show.
  if (IsUnknown(recorded, "before")) ioctl.set_lacks_pointed_data(true);
  live.clear_unknown();
  const std::string hazard = HazardOf(ioctl);
  if (!hazard.empty() && !settings_.allowed.contains(hazard)) {
    ++tally_.hazards[hazard];
    return;
  }
  if (!PrepareBuffers(recorded, live)) return;
  // Derive the request number of a known ioctl from its name. A trace could otherwise pair a
  // harmless name with the number of a hazardous ioctl.
  const bool described = ioctl.name() != api::UNKNOWN_IOCTL;
  const Request request =
      Identify(described ? RequestFor(ioctl.name(), kOwnAbi).number : ioctl.request(), kOwnAbi,
               live.device());
  if (!described && request.name != api::UNKNOWN_IOCTL) return;
  NativeCall call(request, ioctl.before(),
                  recorded.error() == EFAULT ? NativeCall::kKeepNullAndBad : NativeCall::kKeepNull,
                  kernel_);
  if (ioctl.bad_address()) call.set_value(0);
  if (!described && request.size() == 0) call.set_value(ioctl.value());
  DecodeContext& decode_context = decode_context_[live.device()];
  ioctl.set_name(request.name);
  ioctl.set_request(request.number);
  ioctl.clear_before();
  ioctl.clear_after();
  ioctl.clear_dmabuf_size();
  ioctl.clear_lacks_pointed_data();
  if (auto before = request.kernel_reads() ? call.Read(decode_context) : std::nullopt)
    *ioctl.mutable_before() = *std::move(before);

  std::vector<std::string> frames;
  const bool output = IsOutput(ioctl.before().buffer().type());
  for (int i = 0; output && Does(live, api::QUEUE) && i < recorded.frames_size(); ++i) {
    frames.push_back(observer_.RecordedFrame(recorded.frames(i)));
    buffers_.Fill(fd, live, recorded.frames(i).plane(), frames.back());
  }
  if (!EnterBlocking(recorded, live, fd, [&] { return call.Make(fd); })) return;

  const bool ok = Succeeded(live);
  const bool copied = ok || (SpecOf(request.name).always_copy() && live.error() != ENOTTY);
  if ((request.kernel_writes() && copied) || call.changed()) {
    if (auto after = call.Read(decode_context)) *ioctl.mutable_after() = *std::move(after);
  }
  if (!ok) {
    ioctl.clear_new_handle();
    if (Does(recorded, api::DEQUEUE) && Succeeded(recorded)) {
      const api::Buffer& buffer = recorded.ioctl().after().buffer();
      files_.at(live.handle()).unreturned.emplace(buffer.type(), buffer.index());
    }
    return Report(std::move(live));
  }
  live.set_result(call.result());
  if (ioctl.after().has_new_fd()) {
    constexpr uint32_t kSpareHandles = 1U << 31;
    if (ioctl.new_handle() == 0 || files_.contains(ioctl.new_handle()))
      ioctl.set_new_handle(std::max(kSpareHandles, files_.rbegin()->first + 1));
    pb::Event opening = live;
    opening.set_handle(ioctl.new_handle());
    files_[opening.handle()] = {KernelFd(kernel_, ioctl.after().new_fd().fd()), opening};
  }
  if (ioctl.after().has_exportbuffer())
    ioctl.set_dmabuf_size(std::max<int64_t>(
        kernel_.Call(SystemCall::kSeekToEnd, ioctl.after().exportbuffer().fd()), 0));
  if (Does(live, api::DEQUEUE) && !output && settings_.keep_captured_frames)
    frames = buffers_.Contents(fd, live.handle(), ioctl.after().buffer());
  buffers_.Follow(recorded, live);
  decode_context.Learn(live);
  Report(std::move(live), frames);
}

void CallExecutor::Map(const pb::Event& recorded, pb::Event live, int fd) {
  buffers_.Translate(recorded, &live);
  pb::Map& map = *live.mutable_mmap();
  KernelMapping mapping;
  Enter(live, fd, [&] {
    mapping = kernel_.Map(fd, map.offset(), map.length(),
                          static_cast<int>(map.protection()) & (PROT_READ | PROT_WRITE),
                          map.shared() ? MAP_SHARED : MAP_PRIVATE);
    return mapping.error();
  });
  map.set_address(mapping.address());
  if (mapping) mappings_[{live.pid(), recorded.mmap().address()}] = std::move(mapping);
  Report(std::move(live));
}

void CallExecutor::Unmap(pb::Event live) {
  const auto found = mappings_.find({live.pid(), live.munmap().address()});
  if (found == mappings_.end()) return;
  live.mutable_munmap()->Clear();
  live.mutable_munmap()->set_address(found->second.address());
  live.mutable_munmap()->set_length(found->second.size());
  Enter(live, -1, [&] {
    mappings_.erase(found);
    return 0;
  });
  Report(std::move(live));
}

void CallExecutor::Transfer(const pb::Event& recorded, pb::Event live, int fd) {
  const bool reading = live.has_read();
  const uint64_t size = reading ? live.read().size() : live.write().size();
  const KernelMapping memory = AnonymousMemory(kernel_, size);
  if (!reading && memory && !recorded.frames().empty())
    kernel_.Write(memory.address(), observer_.RecordedFrame(recorded.frames(0)).substr(0, size));
  const bool kept = EnterBlocking(recorded, live, fd, [&] {
    const int64_t result =
        kernel_.Call(reading ? SystemCall::kRead : SystemCall::kWrite, fd, memory.address(), size);
    live.set_result(result);
    return ErrorOf(result);
  });
  if (!kept) return;
  std::vector<std::string> frames;
  if (memory && live.result() > 0 && (!reading || settings_.keep_captured_frames))
    frames.push_back(kernel_.Read(memory.address(), std::min<uint64_t>(live.result(), size)));
  Report(std::move(live), frames);
}

void CallExecutor::Wait(const pb::Event& recorded, pb::Event live) {
  pb::Wait& wait = *live.mutable_wait();
  std::vector<pollfd> fds;
  std::vector<uint32_t> found;
  bool expected = recorded.unfinished();
  for (pb::Wait::Entry entry : std::exchange(*wait.mutable_entries(), {})) {
    const auto file = files_.find(entry.handle());
    if (file == files_.end()) continue;
    if (file->second.lacks_buffers && (entry.ready() & POLLPRI) == 0) continue;
    found.push_back(entry.ready());
    fds.push_back({file->second.fd.get(), static_cast<short>(entry.events()), 0});
    expected |= entry.ready() != 0;
    entry.set_device(file->second.opening.device());
    *wait.add_entries() = std::move(entry);
  }
  if (fds.empty()) return;
  // Poll even if the recorded wait found nothing ready, because polling can start read() I/O in the
  // driver.
  const Nanos max_wait = expected ? TimeoutFor(recorded) : 0;
  Enter(live, -1, [&] {
    live.set_result(kernel_.Poll(fds, max_wait));
    if (live.result() > 0) AwaitTheRest(kernel_, fds, found, max_wait / 10);
    return ErrorOf(live.result());
  });
  waited_ += live.duration_ns();
  for (int i = 0; i < wait.entries_size(); ++i)
    wait.mutable_entries(i)->set_ready(static_cast<uint16_t>(fds[i].revents));
  if (live.result() == 0) wait.set_timeout_ns(max_wait);
  if (live.result() == 0 && expected) NoteTimeout(recorded);
  Report(std::move(live));
}

}  // namespace v4l2tape
