#include "replay/mock/media_requests.h"

#include <poll.h>

#include "replay/mock/queue.h"

namespace v4l2tape::mock {

void MediaRequest::Release(const Queue& queue, uint32_t index, bool was_filled) {
  std::erase_if(buffers,
                [&](const Buffer& each) { return each.queue == &queue && each.index == index; });
  if (state != kQueued || !buffers.empty()) return;
  state = kComplete;
  for (auto& [set, values] : controls) {
    if (was_filled) set->Apply(values);
    values.merge(set->Values());
  }
}

void MediaRequests::Allocate(uint32_t handle, const std::string& media_node) {
  open_[handle] = std::make_shared<MediaRequest>(MediaRequest{media_node});
}

std::shared_ptr<MediaRequest> MediaRequests::Find(uint32_t handle) const {
  const auto found = open_.find(handle);
  return found == open_.end() ? nullptr : found->second;
}

int MediaRequests::Answer(api::Ioctl name, MediaRequest& request) {
  if (name == api::MEDIA_REQUEST_IOC_REINIT) {
    if (request.state == MediaRequest::kQueued) return EBUSY;
    for (const MediaRequest::Buffer& buffer : request.buffers)
      buffer.queue->LeaveRequest(buffer.index);
    request = {request.media_node};
    return 0;
  }
  if (name != api::MEDIA_REQUEST_IOC_QUEUE) return ENOTTY;
  if (request.state != MediaRequest::kIdle) return EBUSY;
  if (request.buffers.empty()) return ENOENT;
  for (const MediaRequest::Buffer& buffer : request.buffers) {
    if (const int error = buffer.queue->Prepare(buffer.index)) return error;
  }
  request.state = MediaRequest::kQueued;
  for (const MediaRequest::Buffer& buffer : request.buffers) {
    request.controls.try_emplace(&buffer.queue->controls());
    buffer.queue->QueueForRequest(buffer.index);
  }
  return 0;
}

uint32_t MediaRequests::Poll(MediaRequest& request, uint32_t events) {
  if ((events & POLLPRI) == 0) return 0;
  while (request.state == MediaRequest::kQueued) {
    if (!request.buffers.front().queue->CaptureNext()) return 0;
  }
  return request.state == MediaRequest::kComplete ? POLLPRI : POLLERR;
}

}  // namespace v4l2tape::mock
