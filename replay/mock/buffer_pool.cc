#include "replay/mock/buffer_pool.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "schema/abi/ioctls.h"
#include "schema/limits.h"

namespace v4l2tape::mock {
namespace {

// As in the kernel, mmap offsets and lengths are in the pages of this machine.
uint32_t PageSize() { return getpagesize(); }

uint32_t OffsetOf(uint32_t index, uint32_t plane) {
  return (index * kMaxPlanes + plane) * PageSize();
}

uint64_t InPages(uint64_t size) { return (size + PageSize() - 1) / PageSize() * PageSize(); }

}  // namespace

BufferPool::Buffer* BufferPool::Find(uint32_t index) {
  const auto found = buffers_.find(index);
  return found == buffers_.end() ? nullptr : &found->second;
}

void BufferPool::Allocate(api::Memory memory, BufferLedger::Range range,
                          const std::vector<Image::Plane>& sizes) {
  ledger_.Add(memory, range);
  const std::map<uint32_t, uint32_t>& lengths = context_.description.queue.lengths;
  Buffer buffer;
  for (const Image::Plane& size : sizes) {
    const uint32_t length = lengths.contains(size.sizeimage)
                                ? std::min(lengths.at(size.sizeimage), kMaxPlaneSize)
                                : size.sizeimage;
    buffer.planes.push_back(
        {size.sizeimage, ledger_.memory() == api::V4L2_MEMORY_MMAP ? length : size.sizeimage});
  }
  for (uint32_t i = 0; i < range.count; ++i) buffers_[range.first + i] = buffer;
}

void BufferPool::Remove(BufferLedger::Range range) {
  ledger_.Remove(range);
  ledger_.EraseRemovedFrom(buffers_);
}

void BufferPool::Reset(api::BufType type) {
  type_ = type;
  ledger_ = {};
  buffers_.clear();
}

int BufferPool::Export(const IoctlCall& ask) {
  api::Exportbuffer& argument = *ask.argument.mutable_exportbuffer();
  const auto buffer = buffers_.find(argument.index());
  if (buffer == buffers_.end() || ledger_.memory() != api::V4L2_MEMORY_MMAP ||
      (argument.flags() & ~(O_CLOEXEC | O_ACCMODE)) != 0 ||
      argument.plane() >= buffer->second.planes.size()) {
    return EINVAL;
  }
  argument.clear_reserved();
  buffer->second.mapped = true;
  ask.answer.mutable_ioctl()->set_dmabuf_size(
      InPages(buffer->second.planes[argument.plane()].length));
  return 0;
}

int BufferPool::CheckPlanes(const api::Buffer& asked, const Buffer& buffer) const {
  if (!IsMultiplanar(type_)) return 0;
  if (asked.length() < buffer.planes.size() || asked.length() > kMaxPlanes) return EINVAL;
  return asked.planes_size() == static_cast<int>(asked.length()) ? 0 : EFAULT;
}

int BufferPool::AttachMemory(const Call& call, const api::Buffer& asked, Buffer& buffer) const {
  std::vector<Plane> planes = buffer.planes;
  for (size_t i = 0; i < planes.size(); ++i) {
    Plane& plane = planes[i];
    plane.bytesused = 0;
    if (ledger_.memory() == api::V4L2_MEMORY_MMAP) continue;
    const auto take = [&](const auto& offered) {
      plane = {plane.least, offered.length(), 0, offered.userptr(), offered.fd()};
    };
    IsMultiplanar(type_) ? take(asked.planes(static_cast<int>(i))) : take(asked);
    const uint64_t available = i < call.memory_sizes.size() ? call.memory_sizes[i] : 0;
    if (ledger_.memory() == api::V4L2_MEMORY_DMABUF && plane.length == 0) plane.length = available;
    const bool refused = plane.length < plane.least ||
                         (ledger_.memory() == api::V4L2_MEMORY_DMABUF && available == 0);
    if (!refused && available >= plane.length) continue;
    // When preparing fails, videobuf2 releases the memory that was attached to the buffer before.
    for (Plane& old : buffer.planes) {
      if (ledger_.memory() == api::V4L2_MEMORY_USERPTR || old.fd != 0) old = {old.least};
    }
    return refused ? EINVAL : EFAULT;
  }
  buffer.planes = planes;
  return 0;
}

uint32_t BufferPool::FlagsOf(uint32_t index) const {
  const Buffer& buffer = buffers_.at(index);
  uint32_t flags =
      context_.description.queue.clock_flags.value_or(api::V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC) |
      buffer.captured.flags | buffer.cache_hints;
  if (buffer.mapped) flags |= api::V4L2_BUF_FLAG_MAPPED;
  if (buffer.request_fd >= 0) flags |= api::V4L2_BUF_FLAG_REQUEST_FD;
  if (ledger_.IsQueued(index))
    return flags | (buffer.filled ? api::V4L2_BUF_FLAG_DONE : api::V4L2_BUF_FLAG_QUEUED);
  if (buffer.request != nullptr) flags |= api::V4L2_BUF_FLAG_IN_REQUEST;
  return ledger_.IsPrepared(index) ? flags | api::V4L2_BUF_FLAG_PREPARED : flags;
}

void BufferPool::Describe(uint32_t index, api::Buffer* answer) const {
  const Buffer& buffer = buffers_.at(index);
  const uint64_t planes_address = answer->planes_address();
  answer->Clear();
  answer->set_index(index);
  answer->set_type(type_);
  answer->set_memory(ledger_.memory());
  answer->set_field(buffer.captured.field);
  answer->set_sequence(buffer.captured.sequence);
  answer->mutable_timestamp()->set_tv_sec(buffer.captured.time / kSecond);
  answer->mutable_timestamp()->set_tv_usec(buffer.captured.time % kSecond / kMicrosecond);
  answer->set_flags(FlagsOf(index));
  if (buffer.request_fd >= 0) answer->set_request_fd(buffer.request_fd);
  const auto describe = [&](const Plane& plane, auto* out) {
    out->set_length(plane.length);
    out->set_bytesused(plane.bytesused);
    if (ledger_.memory() == api::V4L2_MEMORY_USERPTR) out->set_userptr(plane.userptr);
    if (ledger_.memory() == api::V4L2_MEMORY_DMABUF) out->set_fd(plane.fd);
  };
  const bool mmap = ledger_.memory() == api::V4L2_MEMORY_MMAP;
  if (!IsMultiplanar(type_)) {
    answer->set_offset(mmap ? OffsetOf(index, 0) : 0);
    return describe(buffer.planes[0], answer);
  }
  answer->set_planes_address(planes_address);
  answer->set_length(buffer.planes.size());
  for (size_t i = 0; i < buffer.planes.size(); ++i) {
    api::Plane* plane = answer->add_planes();
    plane->set_mem_offset(mmap ? OffsetOf(index, i) : 0);
    describe(buffer.planes[i], plane);
  }
}

int BufferPool::Map(const pb::Map& map) {
  const auto buffer =
      buffers_.find(std::min<uint64_t>(map.offset(), UINT32_MAX) / PageSize() / kMaxPlanes);
  const size_t plane = map.offset() / PageSize() % kMaxPlanes;
  if (ledger_.memory() != api::V4L2_MEMORY_MMAP || buffer == buffers_.end() ||
      map.offset() % PageSize() != 0 || plane >= buffer->second.planes.size() ||
      map.length() == 0 || map.length() > InPages(buffer->second.planes[plane].length)) {
    return EINVAL;
  }
  buffer->second.mapped = true;
  return 0;
}

}  // namespace v4l2tape::mock
