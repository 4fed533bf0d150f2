#include "replay/player/capture_queue.h"

#include <algorithm>

#include "schema/abi/call_kinds.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

bool HasOffset(const api::Buffer& buffer, uint64_t offset) {
  if (buffer.planes().empty()) return buffer.offset() == offset;
  return std::any_of(buffer.planes().begin(), buffer.planes().end(),
                     [&](const api::Plane& plane) { return plane.mem_offset() == offset; });
}

}  // namespace

void CaptureQueue::Follow(const pb::Event& event) {
  const api::Argument& answer = event.ioctl().after();
  if (Does(event, api::ALLOCATE)) *this = CaptureQueue();
  if (Does(event, api::ADD) && ledger_.streaming() && !first_grown_)
    first_grown_ = answer.create_buffers().index();
  if (Does(event, api::DESCRIBE)) known_[answer.buffer().index()] = answer.buffer();
  if (Does(event, api::QUEUE)) last_queueing_ = event;
  ledger_.FollowPartial(event, answer);
}

size_t CaptureQueue::PositionOf(uint32_t index) const {
  const std::vector<uint32_t>& queued = ledger_.queued();
  const auto found = std::find(queued.begin(), queued.end(), index);
  return found == queued.end() ? 0 : found - queued.begin();
}

bool CaptureQueue::IsGrowth(const pb::Event& event) const {
  if (!ledger_.streaming() || Does(event, api::ADD)) return ledger_.streaming();
  if (!first_grown_) return false;
  const api::Argument& argument = event.ioctl().before();
  if (Does(event, api::DESCRIBE)) return argument.buffer().index() >= *first_grown_;
  if (Does(event, api::EXPORT)) return argument.exportbuffer().index() >= *first_grown_;
  return event.has_mmap() &&
         std::any_of(known_.lower_bound(*first_grown_), known_.end(), [&](const auto& known) {
           return HasOffset(known.second, event.mmap().offset());
         });
}

uint32_t CaptureQueue::Choose(uint32_t recorded_index, size_t position) const {
  if (position > 0 && ledger_.IsQueued(recorded_index)) return recorded_index;
  return ledger_.queued()[std::min(position, ledger_.queued().size() - 1)];
}

void CaptureQueue::Readdress(uint32_t index, pb::Event* event) const {
  api::Buffer& answer = *event->mutable_ioctl()->mutable_after()->mutable_buffer();
  if (answer.index() == index) return;
  event->mutable_ioctl()->mutable_before()->mutable_buffer()->set_index(index);
  answer.set_index(index);
  const auto known = known_.find(index);
  if (known == known_.end() || answer.memory() != api::V4L2_MEMORY_MMAP) return;
  answer.set_offset(known->second.offset());
  for (int i = 0; i < std::min(answer.planes_size(), known->second.planes_size()); ++i) {
    answer.mutable_planes(i)->set_mem_offset(known->second.planes(i).mem_offset());
  }
}

std::optional<QueueId> CaptureQueueIdOf(uint32_t handle, const pb::Event& event) {
  const std::optional<QueueId> queue = QueueIdOf(event);
  if (!queue || event.has_write() || IsOutput(static_cast<api::BufType>(queue->second)))
    return std::nullopt;
  return QueueId(handle, queue->second);
}

CaptureQueue* CaptureQueues::Of(uint32_t handle, const pb::Event& event) {
  const std::optional<QueueId> queue = CaptureQueueIdOf(handle, event);
  return queue && event.has_ioctl() ? &queues_[*queue] : nullptr;
}

bool CaptureQueues::IsGrowth(const pb::Event& event) const {
  const std::optional<QueueId> own = event.has_ioctl() ? QueueIdOf(event) : std::nullopt;
  return std::any_of(queues_.lower_bound({event.handle(), INT64_MIN}),
                     queues_.upper_bound({event.handle(), INT64_MAX}), [&](const auto& queue) {
                       return (!own || *own == queue.first) && queue.second.IsGrowth(event);
                     });
}

}  // namespace v4l2tape
