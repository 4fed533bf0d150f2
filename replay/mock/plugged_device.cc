#include "replay/mock/plugged_device.h"

#include <algorithm>

#include "base/status.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape::mock {

PluggedDevice::PluggedDevice(std::shared_ptr<const Peripheral> description,
                             const std::map<std::string, std::string>& names,
                             const Surroundings& surroundings)
    : description_(std::move(description)), faults_(surroundings.faults) {
  // Only answers that the program asks for are reported as invented.
  Inventions before = surroundings.inventions;
  for (const auto& [path, node] : description_->nodes) {
    nodes_.try_emplace(path, NodeContext{.description = node,
                                         .name = names.at(path),
                                         .faults = faults_,
                                         .inventions = surroundings.inventions,
                                         .monitor = surroundings.monitor,
                                         .neighbours = pipelines_,
                                         .realtime = surroundings.realtime,
                                         .input = node.input_found});
  }
  pipelines_.Connect();
  surroundings.inventions = std::move(before);
}

bool PluggedDevice::HasFailed() const {
  return std::any_of(nodes_.begin(), nodes_.end(),
                     [&](const auto& each) { return HasFailed(each.second); });
}

absl::StatusOr<std::optional<pb::Event>> PluggedDevice::Answer(const Call& call) {
  const pb::Event& event = call.event;
  Node& node = nodes_.at(event.device());
  pb::Event answer = event;
  int error = EINVAL;
  if (HasFailed(node)) {
    error = ENODEV;
  } else if (event.has_open()) {
    node.Open(event.handle());
    error = 0;
  } else if (event.has_ioctl()) {
    ASSIGN_OR_RETURN(error, Ioctl(node, call, &answer));
  } else if (event.has_mmap()) {
    error = node.camera ? node.camera->queue().Map(event.mmap()) : ENODEV;
  } else if (event.has_read() && node.camera) {
    latest_queue_ = &node.camera->queue();
    ASSIGN_OR_RETURN(error, node.camera->queue().Read(call, &answer));
  }
  if (error == kBlocks) return std::nullopt;
  if (error != 0) answer.set_result(-1);
  answer.set_error(error);
  faults_.Edit(&answer);
  return answer;
}

absl::StatusOr<int> PluggedDevice::Ioctl(Node& node, const Call& call, pb::Event* answer) {
  const pb::Ioctl& ioctl = call.event.ioctl();
  const api::Ioctl name = ioctl.name();
  if (ioctl.bad_address())
    return name == api::UNKNOWN_IOCTL && ioctl.request() >> 30 == api::READ ? ENOTTY : EFAULT;
  api::Argument argument = ioctl.before();
  if (const FieldDescriptor* field = ArgumentField(name))
    api::Argument::GetReflection()->MutableMessage(&argument, field);
  int error = faults_.ErrorFor(name);
  const bool injected = error != 0;
  if (!injected) {
    ASSIGN_OR_RETURN(error, Dispatch(node, {call, name, call.event.handle(), argument, *answer}));
  }
  if (error != kBlocks) faults_.CountCall(name);
  if (error == 0 || (SpecOf(name).always_copy() && error != ENOTTY && !injected))
    *answer->mutable_ioctl()->mutable_after() = std::move(argument);
  return error;
}

absl::StatusOr<int> PluggedDevice::Dispatch(Node& node, IoctlCall ask) {
  if (node.graph) {
    if (const auto request = requests_.Find(ask.handle))
      return MediaRequests::Answer(ask.name, *request);
    if (ask.name == api::MEDIA_IOC_REQUEST_ALLOC) return AllocateRequest(node, ask.call);
    if (ask.name == api::MEDIA_REQUEST_IOC_QUEUE || ask.name == api::MEDIA_REQUEST_IOC_REINIT)
      return ENOTTY;
  }
  if (const auto request = requests_.Find(ask.call.request_handle);
      request != nullptr &&
      request->media_node == pipelines_.MediaNodeOf(node.context.description.path)) {
    ask.request = request;
  }
  if (node.camera) latest_queue_ = &node.camera->queue();
  return node.Answer(ask);
}

int PluggedDevice::AllocateRequest(const Node& media, const Call& call) {
  const NodeDescription& description = media.context.description;
  const bool is_supported = description.implemented.contains(api::MEDIA_IOC_REQUEST_ALLOC)
                                ? !media.context.Lacks(api::MEDIA_IOC_REQUEST_ALLOC)
                                : std::any_of(nodes_.begin(), nodes_.end(), [&](const auto& each) {
                                    return each.second.camera &&
                                           each.second.camera->queue().supports_requests() &&
                                           pipelines_.MediaNodeOf(each.first) == description.path;
                                  });
  if (!is_supported) return ENOTTY;
  requests_.Allocate(call.event.ioctl().new_handle(), description.path);
  return 0;
}

bool PluggedDevice::WouldBlock(const Call& call) {
  Node& node = nodes_.at(call.event.device());
  const bool blocks = ReadyEvents(call.event) == POLLPRI
                          ? !node.events.IsPending(call.event.handle())
                          : node.camera && node.camera->queue().HasNoFrame();
  return blocks && !HasFailed(node);
}

uint32_t PluggedDevice::Poll(const pb::Wait::Entry& entry, bool may_start_reading) {
  Node& node = nodes_.at(entry.device());
  if (const auto request = node.graph ? requests_.Find(entry.handle()) : nullptr)
    return MediaRequests::Poll(*request, entry.events());
  uint32_t ready =
      node.camera ? node.camera->queue().Poll(entry.handle(), entry.events(), may_start_reading)
                  : 0;
  if ((entry.events() & POLLPRI) != 0 && node.events.IsPending(entry.handle())) ready |= POLLPRI;
  return HasFailed(node) ? kPollOfGoneNode : ready;
}

void PluggedDevice::Close(uint32_t handle) {
  requests_.Close(handle);
  for (auto& [path, node] : nodes_) {
    if (node.Close(handle) && node.camera && node.priorities.empty()) faults_.disconnected = false;
  }
}

std::optional<Nanos> PluggedDevice::TakeWakeTime() {
  std::optional<Nanos> wake;
  for (auto& [path, node] : nodes_) {
    const std::optional<Nanos> time =
        node.camera ? node.camera->sensor().TakeWakeTime() : std::nullopt;
    if (time) wake = std::min(wake.value_or(INT64_MAX), *time);
  }
  return wake;
}

}  // namespace v4l2tape::mock
