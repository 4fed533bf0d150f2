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
  capability.set_driver("v4l2-tape");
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

Model::Node::Node(Model& model, const NodeDescription& description)
    : context{description,    model.faults_,   model.inventions_,
              model.monitor_, model.realtime_, description.input_found},
      camera([&]() -> std::unique_ptr<Camera> {
        const std::optional<api::BufType> type = Camera::TypeOf(description);
        if (!type) return nullptr;
        return std::make_unique<Camera>(context, *type,
                                        [this, &model] { return model.ValidateLinks(*this); });
      }()) {
  const auto streaming = [this, &model] { return model.IsStreamingThrough(*this); };
  if (NodeKindOf(description.path) == api::MEDIA_NODE)
    graph = std::make_unique<Graph>(context, streaming);
  if (graph || description.capability) return;
  const auto is_sink = [this, &model](uint32_t pad) {
    const auto [topology, id] = model.EntityOf(*this);
    if (topology == nullptr) return false;
    const auto& flags = topology->entities.at(id).pad_flags;
    return flags.contains(pad) && (flags.at(pad) & api::MEDIA_PAD_FL_SINK) != 0;
  };
  pads = std::make_unique<Pads>(context, is_sink, streaming);
}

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
    if (std::none_of(description.nodes.begin(), description.nodes.end(),
                     [&](const auto& node) { return node.second.controls.Find(id) != nullptr; })) {
      return absl::InvalidArgumentError(absl::StrCat("--fault names control 0x", absl::Hex(id),
                                                     ", which the traces do not show"));
    }
  }
  return std::unique_ptr<Model>(
      new Model(std::move(description), std::move(faults), monitor, realtime));
}

Model::Model(DeviceDescription description, Faults faults, CommandMonitor& monitor, bool realtime)
    : description_(std::move(description)),
      faults_(std::move(faults)),
      monitor_(monitor),
      realtime_(realtime) {
  for (auto& [path, node] : description_.nodes) {
    if (!node.capability && BaseName(path).starts_with("video")) InventCapability(node);
    nodes_.try_emplace(path, *this, node);
  }
  // Discard what construction invented. Only answers that the program asks for are reported.
  inventions_ = {};
}

std::pair<const Topology*, uint32_t> Model::EntityOf(const Node& node) const {
  for (const auto& [path, media] : nodes_) {
    if (!media.graph) continue;
    for (const auto& [id, entity] : media.graph->topology().entities) {
      if (entity.node == node.context.description.number) return {&media.graph->topology(), id};
    }
  }
  return {nullptr, 0};
}

const Model::Node* Model::NodeOf(const Entity& entity) const {
  for (const auto& [path, node] : nodes_) {
    if (entity.node == node.context.description.number) return &node;
  }
  return nullptr;
}

std::vector<std::pair<Pad, Pad>> Model::LinksFeeding(const Node& node) const {
  const auto [topology, id] = EntityOf(node);
  return topology == nullptr ? std::vector<std::pair<Pad, Pad>>() : topology->LinksFeeding(id);
}

bool Model::IsStreamingThrough(const Node& node) const {
  const auto [topology, id] = EntityOf(node);
  return std::any_of(
      nodes_.begin(), nodes_.end(), [&, topology = topology, id = id](const auto& each) {
        const Node& capture = each.second;
        if (!capture.camera || !capture.camera->queue().streaming()) return false;
        const Topology* own = EntityOf(capture).first;
        if (node.graph) return own == &node.graph->topology();
        const auto links = LinksFeeding(capture);
        return own == topology && std::any_of(links.begin(), links.end(), [&](const auto& link) {
                 return link.first.entity == id;
               });
      });
}

// Returns EPIPE if the formats at the two ends of a link upstream of the node differ, or else 0. A
// node without V4L2_CAP_IO_MC configures its own pipeline, so it is not checked.
int Model::ValidateLinks(const Node& node) const {
  if ((node.context.description.caps() & api::V4L2_CAP_IO_MC) == 0 || !IsVideo(node.camera->type()))
    return 0;
  const Topology* topology = EntityOf(node).first;
  const auto format_at = [&](Pad pad) -> const api::MbusFramefmt* {
    const Node* owner = topology->entities.contains(pad.entity)
                            ? NodeOf(topology->entities.at(pad.entity))
                            : nullptr;
    return owner != nullptr && owner->pads ? owner->pads->Active(pad.index) : nullptr;
  };
  const Image& image = node.camera->image();
  for (const auto& [source, sink] : LinksFeeding(node)) {
    const api::MbusFramefmt* from = format_at(source);
    const api::MbusFramefmt* to = format_at(sink);
    if (from == nullptr) continue;
    if (to != nullptr ? from->width() != to->width() || from->height() != to->height() ||
                            from->code() != to->code()
                      : sink.entity == EntityOf(node).second &&
                            (from->width() != image.width || from->height() != image.height)) {
      return EPIPE;
    }
  }
  return 0;
}

// Unplugging a capture node also unplugs the nodes with the same bus_info, and all sub-devices.
bool Model::IsUnplugged(const Node& node) const {
  if (faults_.disconnected) return true;
  const auto bus = [](const NodeDescription& each) {
    return StringText(each.media ? each.media->bus_info()
                                 : each.capability.value_or(api::Capability()).bus_info());
  };
  return std::any_of(nodes_.begin(), nodes_.end(), [&](const auto& each) {
    const Node& other = each.second;
    return other.camera && other.camera->sensor().unplugged() &&
           (&other == &node || node.pads ||
            bus(other.context.description) == bus(node.context.description));
  });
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
    node.priorities[event.handle()] = api::V4L2_PRIORITY_INTERACTIVE;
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

absl::StatusOr<int> Model::Dispatch(Node& node, const IoctlCall& ask) {
  const NodeDescription& description = node.context.description;
  const bool listed_by_fault =
      ask.name == api::VIDIOC_ENUM_FRAMEINTERVALS && faults_.interval_range;
  const bool for_media = IsFor(ask.name, api::MEDIA_NODE);
  if ((node.context.Lacks(ask.name) && !listed_by_fault) ||
      (ask.name != api::UNKNOWN_IOCTL && for_media != (node.graph != nullptr)))
    return ENOTTY;
  if (description.capability) {
    api::Priority highest = api::V4L2_PRIORITY_UNSET;
    for (const auto& [handle, priority] : node.priorities) highest = std::max(highest, priority);
    if (SpecOf(ask.name).needs_priority() && node.priorities[ask.handle] < highest) return EBUSY;
    if (ask.name == api::VIDIOC_QUERYCAP) {
      if (!description.implemented.contains(ask.name))
        node.context.Invent("its name and capabilities");
      *ask.argument.mutable_capability() = *description.capability;
      return 0;
    }
    if (ask.name == api::VIDIOC_G_PRIORITY) ask.argument.mutable_priority()->set_priority(highest);
    if (ask.name == api::VIDIOC_S_PRIORITY) {
      const api::Priority asked = ask.argument.priority().priority();
      if (asked == api::V4L2_PRIORITY_UNSET || !api::Priority_IsValid(asked)) return EINVAL;
      node.priorities[ask.handle] = asked;
    }
    if (ask.argument.has_priority()) return 0;
  }
  Reply reply = node.graph ? node.graph->Answer(ask) : node.controls.Answer(ask);
  if (!reply && node.pads) reply = node.pads->Answer(ask);
  if (!reply && node.camera) {
    answering_ = &node.camera->queue();
    ASSIGN_OR_RETURN(reply, node.camera->Answer(ask));
  }
  return reply ? *reply : node.settings.Answer(ask);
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
  uint32_t ready =
      node.camera ? node.camera->queue().Poll(entry.handle(), entry.events(), may_start_reading)
                  : 0;
  if (node.events.IsPending(entry.handle())) ready |= POLLPRI;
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
  for (auto& [path, node] : nodes_) {
    if (node.priorities.erase(handle) == 0) continue;
    node.events.Close(handle);
    if (node.camera) node.camera->queue().Close(handle);
    if (node.pads) node.pads->Close(handle);
    if (node.camera && node.priorities.empty()) faults_.disconnected = false;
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
