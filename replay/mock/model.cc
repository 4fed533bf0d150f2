#include "replay/mock/model.h"

#include <poll.h>
#include <sys/mman.h>

#include <algorithm>

#include "absl/strings/str_join.h"
#include "base/status.h"
#include "schema/abi/call_kinds.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

// Makes up a VIDIOC_QUERYCAP answer for a video node whose trace shows only formats, as one
// imported from v4l2-ctl output may.
void InventCapability(NodeDescription& node) {
  uint32_t caps = api::V4L2_CAP_VIDEO_CAPTURE;
  for (const auto& [index, input] : node.inputs) {
    const auto has = [&, &input = input](api::BufType type) {
      const auto list = input.lists.find(ListKey::Formats(type));
      return input.formats_found.contains(type) ||
             (list != input.lists.end() && !list->second.entries.empty());
    };
    if (has(api::V4L2_BUF_TYPE_META_CAPTURE) && !has(api::V4L2_BUF_TYPE_VIDEO_CAPTURE))
      caps = api::V4L2_CAP_META_CAPTURE;
    if (has(api::V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE)) caps = api::V4L2_CAP_VIDEO_CAPTURE_MPLANE;
  }
  api::Capability& capability = node.capability.emplace();
  capability.set_driver(node.extension_units.units.empty() ? "v4l2-tape" : "uvcvideo");
  capability.set_card("Mock camera");
  capability.set_bus_info(absl::StrCat("platform:v4l2-tape.", node.number.second));
  capability.set_version(6 << 16 | 12 << 8);
  capability.set_device_caps(caps | api::V4L2_CAP_STREAMING | api::V4L2_CAP_EXT_PIX_FORMAT);
  capability.set_capabilities(capability.device_caps() | api::V4L2_CAP_DEVICE_CAPS);
}

// The error with which the kernel refuses a call that the file was not opened for, or 0.
int AccessError(const Call& call) {
  const pb::Event& event = call.event;
  const bool reads = call.access == pb::Open::READ_WRITE || call.access == pb::Open::READ_ONLY;
  const bool writes = call.access == pb::Open::READ_WRITE || call.access == pb::Open::WRITE_ONLY;
  if ((event.has_read() && !reads) || (event.has_write() && !writes)) return EBADF;
  const bool changes_file = event.mmap().shared() && (event.mmap().protection() & PROT_WRITE) != 0;
  return event.has_mmap() && (!reads || (changes_file && !writes)) ? EACCES : 0;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Model>> Model::Create(const std::vector<std::string>& trace_paths,
                                                     const std::vector<std::string>& fault_specs,
                                                     CommandMonitor& monitor, bool realtime) {
  ASSIGN_OR_RETURN(Faults faults, Faults::Parse(fault_specs));
  ASSIGN_OR_RETURN(DeviceDescription description, DeviceDescription::Of(trace_paths));
  if (std::all_of(description.nodes.begin(), description.nodes.end(),
                  [](const auto& node) { return NodeKindOf(node.first) == api::MEDIA_NODE; }) &&
      (description.nodes.empty() || !description.remarks.empty())) {
    return absl::FailedPreconditionError(description.remarks.empty()
                                             ? "the traces show no node to mock"
                                             : absl::StrJoin(description.remarks, "\n"));
  }
  std::set<uint32_t> faulty = faults.read_only_controls;
  for (const auto& [id, error] : faults.control_errors) faulty.insert(id);
  for (const uint32_t id : faulty) {
    if (std::none_of(description.nodes.begin(), description.nodes.end(), [&](const auto& node) {
          return node.second.controls.queried.Find(id) != nullptr;
        })) {
      return absl::InvalidArgumentError(absl::StrCat("--fault names control 0x", absl::Hex(id),
                                                     ", which the traces do not show"));
    }
  }
  return std::unique_ptr<Model>(
      new Model(std::move(description), std::move(faults), monitor, realtime));
}

Model::Model(DeviceDescription description, Faults faults, CommandMonitor& monitor, bool realtime)
    : description_(std::move(description)), faults_(std::move(faults)), monitor_(monitor) {
  for (auto& [path, node] : description_.nodes) {
    if (!node.capability && BaseName(path).starts_with("video")) InventCapability(node);
    if (node.is_uvc()) CompleteUvcDescription(node);
    nodes_.try_emplace(path, NodeContext{node, faults_, inventions_, monitor_, pipelines_, realtime,
                                         node.input_found});
  }
  pipelines_.Connect();
  // Discard what construction invented. Only answers that the program asks for are reported.
  inventions_ = {};
}

absl::StatusOr<std::optional<pb::Event>> Model::Answer(const Call& call) {
  const pb::Event& event = call.event;
  if (event.has_wait()) return Wait(call);
  pb::Event answer = event;
  const auto found = nodes_.find(event.device());
  int error = EINVAL;
  if (const int refusal = AccessError(call)) {
    error = refusal;
  } else if (found == nodes_.end() || IsUnplugged(found->second)) {
    error = ENODEV;
  } else if (Node& node = found->second; event.has_open()) {
    node.Open(event.handle());
    error = 0;
  } else if (event.has_ioctl()) {
    ASSIGN_OR_RETURN(error, Ioctl(node, call, &answer));
  } else if (event.has_mmap()) {
    error = node.camera ? node.camera->queue().Map(event.mmap()) : ENODEV;
  } else if (event.has_read() && node.camera) {
    answering_ = &node.camera->queue();
    ASSIGN_OR_RETURN(error, node.camera->queue().Read(call, &answer));
  }
  if (error == kBlocks) return std::nullopt;
  if (error != 0) answer.set_result(-1);
  answer.set_error(error);
  faults_.Edit(&answer);
  decode_context_[event.device()].Learn(answer);
  return answer;
}

absl::StatusOr<int> Model::Ioctl(Node& node, const Call& call, pb::Event* answer) {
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

absl::StatusOr<int> Model::Dispatch(Node& node, IoctlCall ask) {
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
  if (node.camera) answering_ = &node.camera->queue();
  return node.Answer(ask);
}

int Model::AllocateRequest(const Node& media, const Call& call) {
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

absl::StatusOr<bool> Model::WouldBlock(const Call& call) {
  if (call.event.has_wait()) return !Wait(call);
  const auto found = nodes_.find(call.event.device());
  if (found == nodes_.end()) return false;
  Node& node = found->second;
  const bool blocks = ReadyEvents(call.event) == POLLPRI
                          ? !node.events.IsPending(call.event.handle())
                          : node.camera && node.camera->queue().HasNoFrame();
  return blocks && !IsUnplugged(node);
}

absl::StatusOr<uint32_t> Model::ReadyEventsOf(const Call& wait, bool added) {
  return Poll(wait.event.wait().entries(0), /*may_start_reading=*/added);
}

uint32_t Model::Poll(const pb::Wait::Entry& entry, bool may_start_reading) {
  const auto found = nodes_.find(entry.device());
  if (found == nodes_.end()) return 0;
  Node& node = found->second;
  if (const auto request = node.graph ? requests_.Find(entry.handle()) : nullptr)
    return MediaRequests::Poll(*request, entry.events());
  uint32_t ready =
      node.camera ? node.camera->queue().Poll(entry.handle(), entry.events(), may_start_reading)
                  : 0;
  if ((entry.events() & POLLPRI) != 0 && node.events.IsPending(entry.handle())) ready |= POLLPRI;
  if (IsUnplugged(node)) ready = POLLERR | POLLHUP | POLLPRI;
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
  requests_.Close(handle);
  for (auto& [path, node] : nodes_) {
    if (node.Close(handle) && node.camera && node.priorities.empty()) faults_.disconnected = false;
  }
}

absl::StatusOr<std::string_view> Model::FrameBytes(const pb::Frame& frame) {
  return answering_ == nullptr ? "" : answering_->Bytes(frame.plane());
}

std::optional<Nanos> Model::WakeTime(bool /*calls_wait*/) {
  for (auto& [path, node] : nodes_) {
    const std::optional<Nanos> time =
        node.camera ? node.camera->sensor().TakeWakeTime() : std::nullopt;
    if (time) wake_ = std::min(wake_.value_or(INT64_MAX), *time);
  }
  return std::exchange(wake_, std::nullopt);
}

absl::StatusOr<std::vector<std::string>> Model::Finish(const pb::Exit& /*ending*/) {
  std::vector<std::string> remarks = inventions_.Lines();
  for (const std::string& spec : faults_.Unused())
    remarks.push_back("warning: the command never met --fault " + Printable(spec));
  return remarks;
}

}  // namespace v4l2tape::mock
