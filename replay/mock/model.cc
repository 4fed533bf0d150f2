#include "replay/mock/model.h"

#include <sys/mman.h>

#include <algorithm>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "base/status.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

// The error with which the kernel refuses a call that the file was not opened for, or 0.
int AccessError(const Call& call) {
  const pb::Event& event = call.event;
  const bool reads = call.access == pb::Open::READ_WRITE || call.access == pb::Open::READ_ONLY;
  const bool writes = call.access == pb::Open::READ_WRITE || call.access == pb::Open::WRITE_ONLY;
  if ((event.has_read() && !reads) || (event.has_write() && !writes)) return EBADF;
  const bool changes_file = event.mmap().shared() && (event.mmap().protection() & PROT_WRITE) != 0;
  return event.has_mmap() && (!reads || (changes_file && !writes)) ? EACCES : 0;
}

bool IsMediaNode(const std::string& path) { return NodeKindOf(path) == api::MEDIA_NODE; }

// The errno of a call on a node whose device has gone.
int ErrorOfGoneNode(const pb::Event& call) {
  if (call.has_open()) return ENOENT;
  return IsMediaNode(call.device()) && !call.has_mmap() ? EIO : ENODEV;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Model>> Model::Create(const MockSetup& setup,
                                                     CommandMonitor& monitor) {
  std::unique_ptr<Model> model(new Model(monitor, setup.realtime));
  RETURN_IF_ERROR(model->devices_.Load(setup, /*folder=*/""));
  for (FileChange& change : model->devices_.TakeFileChanges())
    std::move(change.added.begin(), change.added.end(), std::back_inserter(model->first_files_));
  return model;
}

PluggedDevice* Model::DeviceOf(uint32_t handle, const std::string& path) {
  const auto file = files_.find(handle);
  return file != files_.end() ? file->second.device.lock().get() : devices_.Find(path).get();
}

absl::StatusOr<std::optional<pb::Event>> Model::Answer(const Call& call) {
  ASSIGN_OR_RETURN(std::optional<pb::Event> answer,
                   call.event.has_wait() ? Wait(call) : AnswerOnNode(call));
  if (answer) log_.Add(*answer, call.began - start_, monitor_.Time() - call.began, NameOf(*answer));
  return answer;
}

absl::StatusOr<std::optional<pb::Event>> Model::AnswerOnNode(const Call& call) {
  const pb::Event& event = call.event;
  if (const int refusal = AccessError(call)) return FailedAnswer(call, refusal);
  if (event.has_open()) files_.erase(event.handle());
  PluggedDevice* device = DeviceOf(event.handle(), event.device());
  if (device == nullptr || !device->nodes().contains(event.device()))
    return FailedAnswer(call, ErrorOfGoneNode(event));
  ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device->Answer(call));
  latest_queue_ = device->latest_queue();
  if (!answer) return answer;
  decode_context_[event.device()].Learn(*answer);
  const uint32_t made = event.has_open() ? event.handle() : event.ioctl().new_handle();
  if (made != 0 && answer->error() == 0) {
    const NodeContext& node = device->nodes().at(event.device()).context;
    files_[made] = {devices_.Find(event.device()), node.name, event.device(),
                    node.description.number, !IsMediaNode(event.device())};
  }
  return answer;
}

std::string Model::NameOf(const pb::Event& call) const {
  const bool waits = call.wait().entries_size() != 0;
  const auto file = files_.find(waits ? call.wait().entries(0).handle() : call.handle());
  return file != files_.end() ? file->second.name : call.device();
}

absl::StatusOr<bool> Model::WouldBlock(const Call& call) {
  if (call.event.has_wait()) return !Wait(call);
  PluggedDevice* device = DeviceOf(call.event.handle(), call.event.device());
  return device != nullptr && device->nodes().contains(call.event.device()) &&
         device->WouldBlock(call);
}

absl::StatusOr<uint32_t> Model::ReadyEventsOf(const Call& wait, bool added) {
  return Poll(wait.event.wait().entries(0), /*may_start_reading=*/added);
}

uint32_t Model::Poll(const pb::Wait::Entry& entry, bool may_start_reading) {
  PluggedDevice* device = DeviceOf(entry.handle(), entry.device());
  uint32_t ready = 0;
  if (device != nullptr && device->nodes().contains(entry.device())) {
    ready = device->Poll(entry, may_start_reading);
  } else if (files_.contains(entry.handle())) {
    ready = IsMediaNode(entry.device()) ? POLLERR | POLLHUP : kPollOfGoneNode;
  }
  return ready & (entry.events() | POLLERR | POLLHUP);
}

std::optional<pb::Event> Model::Wait(const Call& call) {
  pb::Event answer = call.event;
  bool any_ready = false;
  // The kernel polls a node in an epoll set when it is added, and then only after a wake-up.
  const bool may_start_reading = answer.wait().function() != pb::Wait::EPOLL;
  size_t position = 0;
  for (pb::Wait::Entry& entry : *answer.mutable_wait()->mutable_entries()) {
    any_ready |= SetReady(call, position++, Poll(entry, may_start_reading), &entry);
  }
  const Nanos timeout = call.event.wait().timeout_ns();
  if (any_ready || (timeout >= 0 && monitor_.Time() >= call.began + timeout)) return answer;
  if (timeout >= 0) wake_ = std::min(wake_.value_or(INT64_MAX), call.began + timeout);
  return std::nullopt;
}

void Model::Close(uint32_t handle) {
  const auto file = files_.find(handle);
  if (file == files_.end()) return;
  pb::Event close;
  close.mutable_close();
  close.set_handle(handle);
  close.set_device(file->second.path);
  log_.Add(close, monitor_.Time() - start_, 0, file->second.name);
  if (const auto device = file->second.device.lock()) device->Close(handle);
  files_.erase(file);
}

absl::StatusOr<std::string_view> Model::FrameBytes(const pb::Frame& frame) {
  return latest_queue_ == nullptr ? "" : latest_queue_->Bytes(frame.plane());
}

std::optional<Nanos> Model::WakeTime(bool /*calls_wait*/) {
  if (const std::optional<Nanos> time = devices_.TakeWakeTime())
    wake_ = std::min(wake_.value_or(INT64_MAX), *time);
  return std::exchange(wake_, std::nullopt);
}

// The kernel frees the number of a V4L2 node when its last file is closed, and that of a media node
// as soon as the device goes.
NumbersInUse Model::HeldNumbers() const {
  NumbersInUse held;
  for (const auto& [handle, file] : files_) {
    if (!file.holds_number) continue;
    held.paths.insert(file.path);
    held.numbers.insert(file.number);
  }
  return held;
}

absl::StatusOr<std::string> Model::Control(const ControlRequest& request) {
  latest_queue_ = nullptr;
  switch (request.verb) {
    case ControlRequest::kUnplug:
      RETURN_IF_ERROR(devices_.Unplug(request.device));
      return "";
    case ControlRequest::kPlug:
      return devices_.Plug(request.device, HeldNumbers());
    case ControlRequest::kSource:
      RETURN_IF_ERROR(devices_.Show(request.setup.sources, request.device, request.folder));
      return "";
    case ControlRequest::kFault:
      RETURN_IF_ERROR(devices_.AddFaults(request.setup.faults, request.device));
      return "";
    case ControlRequest::kCalls: {
      ASSIGN_OR_RETURN(const std::set<std::string> names, devices_.NamesOfNodes(request.device));
      return log_.Json(request.device.empty() ? nullptr : &names);
    }
    case ControlRequest::kReset:
    case ControlRequest::kLoad:
      return StartAfresh(request);
  }
  return absl::InvalidArgumentError("this v4l2-tape does not know that request");
}

absl::StatusOr<std::string> Model::StartAfresh(const ControlRequest& request) {
  ASSIGN_OR_RETURN(const std::set<std::string> names, devices_.NamesOfNodes(request.device));
  MockSetup setup = request.setup;
  setup.realtime |= realtime_;
  RETURN_IF_ERROR(request.verb == ControlRequest::kLoad ? devices_.Load(setup, request.folder)
                                                        : devices_.Reset(request.device));
  log_.Forget(request.device.empty() ? nullptr : &names);
  // Files that were left open must not cost the fresh devices their numbers.
  for (auto& [handle, file] : files_) {
    if (file.device.expired() && (request.device.empty() || names.contains(file.name)))
      file.holds_number = false;
  }
  ASSIGN_OR_RETURN(std::string reply, devices_.PathsOfNodes(request.device));
  if (request.verb != ControlRequest::kLoad) return reply;
  for (const absl::string_view line :
       absl::StrSplit(absl::StrJoin(remarks(), "\n"), '\n', absl::SkipEmpty()))
    reply += kRemarkMark + std::string(line) + "\n";
  return reply;
}

absl::StatusOr<std::vector<std::string>> Model::Finish(const pb::Exit& /*ending*/) {
  std::vector<std::string> remarks = inventions_.Lines();
  for (const std::string& fault : devices_.UnusedFaults())
    remarks.push_back("warning: the command never met " + Printable(fault));
  return remarks;
}

}  // namespace v4l2tape::mock
