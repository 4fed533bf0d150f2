#include "profile/state.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

constexpr uint32_t kMostBuffers = 1 << 12;
constexpr size_t kMostLists = 1 << 14;

void AddBuffers(uint32_t first, uint32_t count, QueueState& queue) {
  for (uint32_t i = 0; i < count && queue.buffers.size() < kMostBuffers; ++i) {
    queue.buffers[first + i] = {};
  }
}

void SetQueued(BufferState& buffer, bool queued, QueueState& queue) {
  queue.queued += static_cast<int>(queued) - static_cast<int>(buffer.queued);
  buffer.queued = queued;
}

bool MayChangeLayout(const Moment& moment) {
  const auto may = [](const auto& control) {
    const uint32_t id = control.id();
    return id == api::V4L2_CID_ROTATE || (id != 0 && !api::ControlId_IsValid(static_cast<int>(id)));
  };
  const auto& controls = moment.before.ext_controls().controls();
  if (moment.before.has_control() || !controls.empty()) {
    return may(moment.before.control()) || std::any_of(controls.begin(), controls.end(), may);
  }
  return moment.ioctl != api::VIDIOC_S_PARM && moment.after.event().type() != api::V4L2_EVENT_CTRL;
}

}  // namespace

uint32_t NodeState::caps() const {
  if (!capability) return 0;
  const bool own = (capability->capabilities() & api::V4L2_CAP_DEVICE_CAPS) != 0;
  return own ? capability->device_caps() : capability->capabilities();
}

bool NodeState::is_m2m() const {
  return Can(api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE);
}

const Listing* NodeState::List(const ListKey& key, Epoch now) const {
  const auto found = lists.find(key);
  return found == lists.end() ? nullptr : found->second.In(now);
}

const Listing* NodeState::CompleteList(const ListKey& key, Epoch now) const {
  const Listing* list = List(key, now);
  return list != nullptr && list->complete() ? list : nullptr;
}

TraceState::TraceState(const std::vector<pb::File>& files) {
  for (const pb::File& file : files) {
    if (file.kind() != pb::File::NODE || !file.target().empty()) continue;
    nodes_[file.path()] = {file.path(), {{file.device_major(), file.device_minor()}}};
  }
}

Moment TraceState::Before(const pb::Event& event) {
  const api::Argument& before = event.ioctl().before();
  const auto [node, is_new] = nodes_.try_emplace(event.device());
  if (is_new) node->second.path = event.device();
  if (!files_.contains(event.handle())) Bound(files_);
  FileState& file = files_[event.handle()];
  const api::BufType type =
      before.has_format() ? before.format().type() : BufferTypeOf(before).value_or(api::BufType());
  QueueState* queue = nullptr;
  if (type != 0 && api::BufType_IsValid(type)) {
    queue = &file.queues.try_emplace(type, QueueState{.known = file.opened}).first->second;
  }
  return {event,
          before,
          event.ioctl().after(),
          event.ioctl().name(),
          Succeeded(event),
          epoch_,
          node->second,
          file,
          queue,
          type};
}

void TraceState::Follow(const Moment& moment) {
  const pb::Event& event = moment.event;
  NodeState& node = moment.node;
  if (event.has_open()) moment.file = {.opened = !event.open().inherited()};
  if (event.has_dup() && moment.ok) ++moment.file.descriptors;
  if ((event.has_close() && --moment.file.descriptors == 0) || (event.has_open() && !moment.ok)) {
    files_.erase(event.handle());
    return;
  }
  if (!event.has_ioctl()) return;
  if (MayChangeSettings(event)) {
    ++epoch_;
    node.layout_epoch += MayChangeLayout(moment) ? 1 : 0;
  }
  if (moment.queue != nullptr) {
    if (moment.ok) FollowQueue(moment, *moment.queue);
    return;
  }
  if (moment.ok && moment.after.has_capability()) node.capability = moment.after.capability();
  if (moment.ok && moment.after.event().type() == api::V4L2_EVENT_SOURCE_CHANGE) {
    for (auto& [type, queue] : moment.file.queues) queue.stream_format.reset();
  }
  const std::optional<ListPosition> position = PositionIn(moment.ioctl, moment.before);
  if (position && !event.ioctl().bad_address()) {
    if (!node.lists.contains(position->key)) Bound(node.lists, kMostLists);
    Seen<Listing>& list = node.lists[position->key];
    if (list.epoch != epoch_) list = {{}, epoch_};
    list.value.Add(position->index, event);
  }
  node.controls.Follow(event, epoch_);
  node.topology.Follow(event);
}

void TraceState::Skip(const pb::Gap& gap) {
  ++epoch_;
  if (!gap.only_traffic()) {
    files_.clear();
    for (auto& [path, node] : nodes_) node = {path, node.number, node.capability};
  }
  for (auto& [handle, file] : files_) {
    file.notes.clear();
    file.opened = false;
    for (auto& [type, queue] : file.queues)
      queue = {.format = queue.format, .stream_format = queue.stream_format};
  }
}

void TraceState::FollowQueue(const Moment& moment, QueueState& queue) {
  const api::Argument& after = moment.after;
  switch (moment.ioctl) {
    case api::VIDIOC_G_FMT:
    case api::VIDIOC_S_FMT:
      if (const std::optional<Image> image = Image::Of(after.format())) {
        queue.format = {*image, moment.node.layout_epoch};
        if (queue.streaming || !queue.known) queue.stream_format = image;
      }
      break;
    case api::VIDIOC_REQBUFS:
      queue = {.known = true, .memory = after.requestbuffers().memory(), .format = queue.format};
      AddBuffers(0, after.requestbuffers().count(), queue);
      break;
    case api::VIDIOC_CREATE_BUFS:
      if (after.create_buffers().count() != 0) queue.memory = after.create_buffers().memory();
      AddBuffers(after.create_buffers().index(), after.create_buffers().count(), queue);
      break;
    case api::VIDIOC_REMOVE_BUFS:
      std::erase_if(queue.buffers, [&](const auto& buffer) {
        const api::RemoveBuffers& range = moment.before.remove_buffers();
        return buffer.first >= range.index() && buffer.first - range.index() < range.count();
      });
      break;
    case api::VIDIOC_QBUF: {
      const auto buffer = queue.buffers.find(moment.before.buffer().index());
      if (buffer == queue.buffers.end()) break;
      buffer->second.in_request =
          (moment.before.buffer().flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0;
      const int64_t left_at = std::exchange(buffer->second.dequeued_unqueued_at, -1);
      SetQueued(buffer->second, moment.event.time_ns() >= left_at, queue);
      break;
    }
    case api::VIDIOC_DQBUF: {
      ++queue.frames;
      const auto buffer = queue.buffers.find(after.buffer().index());
      if (buffer == queue.buffers.end()) break;
      if (!buffer->second.queued) buffer->second.dequeued_unqueued_at = EndOf(moment.event);
      buffer->second.ever_dequeued = true;
      SetQueued(buffer->second, false, queue);
      break;
    }
    case api::VIDIOC_STREAMON:
      if (std::exchange(queue.streaming, true)) break;
      queue.frames = 0;
      queue.stream_format.reset();
      if (const Image* format = queue.format.In(moment.node.layout_epoch))
        queue.stream_format = *format;
      break;
    case api::VIDIOC_STREAMOFF:
      queue.streaming = false;
      queue.stopped_at = EndOf(moment.event);
      for (auto& [index, buffer] : queue.buffers) SetQueued(buffer, false, queue);
      break;
    default:
      break;
  }
}

std::pair<const Topology*, uint32_t> TraceState::EntityOf(const NodeState& node) const {
  for (const auto& [path, media] : nodes_) {
    for (const auto& [id, entity] : media.topology.entities) {
      if (node.number && entity.node == node.number) return {&media.topology, id};
    }
  }
  return {nullptr, 0};
}

}  // namespace v4l2tape
