#include "fuzz/driver/memory_budget.h"

#include <algorithm>

#include "fuzz/calls.h"
#include "live/real_node.h"
#include "pixels/image.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"

namespace v4l2tape::fuzz {

// A queue holds 32 buffers, unless its driver says otherwise, as it can since Linux 6.8.
uint64_t MemoryBudget::BuffersGranted(const pb::Event& call, uint64_t count) const {
  constexpr uint64_t kFewest = 3, kUsualMost = 32;
  if (count <= kUsualMost) return std::max(count, kFewest);
  const api::Argument& asked = call.ioctl().before();
  api::Argument query;
  query.mutable_create_buffers()->set_memory(api::V4L2_MEMORY_MMAP);
  query.mutable_create_buffers()->mutable_format()->set_type(
      asked.has_requestbuffers() ? asked.requestbuffers().type()
                                 : asked.create_buffers().format().type());
  if (auto node = RealNode::Open(call.device(), *kernel_); node.ok())
    node->Call(api::VIDIOC_CREATE_BUFS, &query);
  return std::clamp<uint64_t>(query.create_buffers().max_num_buffers(), kUsualMost, count);
}

bool MemoryBudget::Admit(const pb::Event& call) {
  constexpr uint64_t kMostForACall = 40 << 20;
  constexpr uint64_t kMostCreated = 4 * kMostForACall;
  constexpr uint64_t kNeverGranted = 0xf0000000;
  constexpr uint64_t kMostAnswered = 4 << 20;
  if (call.has_ioctl() && answered_ > kMostAnswered) return false;
  const api::Argument& asked = call.ioctl().before();
  uint64_t size = largest_frame_;
  uint64_t count = call.has_read() || call.has_write() || call.has_wait() ? 4 : 0;
  if (asked.has_requestbuffers()) count = asked.requestbuffers().count();
  if (asked.has_create_buffers()) {
    count = asked.create_buffers().count();
    size = FrameSize(asked.create_buffers().format());
  }
  if (asked.buffer().memory() == api::V4L2_MEMORY_USERPTR) {
    count = 1;
    size = asked.buffer().length();
    for (const api::Plane& plane : asked.buffer().planes()) size += plane.length();
  }
  if (count == 0 || (size >= kNeverGranted && size <= UINT32_MAX)) return true;
  if (size > kMostForACall) return false;
  const uint64_t bytes = BuffersGranted(call, count) * size;
  if (bytes > kMostForACall) return false;
  return !asked.has_create_buffers() || (created_ += bytes) <= kMostCreated;
}

void MemoryBudget::NotePicture(uint64_t width, uint64_t height) {
  constexpr uint64_t kLongestSide = 0xffff, kBytesInPixel = 4;
  largest_frame_ = std::max(largest_frame_, kBytesInPixel * std::min(width, kLongestSide) *
                                                std::min(height, kLongestSide));
}

void MemoryBudget::Follow(const pb::Event& answered) {
  answered_ += answered.ByteSizeLong();
  // The answer to a racing call is not known, so assume that the driver granted what it asked.
  const bool racing = IsRacing(answered);
  if (!racing && !Succeeded(answered)) return;
  const api::Argument& value = racing ? answered.ioctl().before() : answered.ioctl().after();
  if (Is(answered, api::VIDIOC_S_DV_TIMINGS))
    NotePicture(value.dv_timings().bt().width(), value.dv_timings().bt().height());
  if (!Is(answered, api::VIDIOC_S_FMT)) return;
  largest_frame_ = std::max(largest_frame_, FrameSize(value.format()));
  if (const auto image = Image::Of(value.format()); image && racing)
    NotePicture(image->width, image->height);
}

}  // namespace v4l2tape::fuzz
