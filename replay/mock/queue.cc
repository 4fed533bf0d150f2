#include "replay/mock/queue.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>

#include <algorithm>

#include "base/status.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"

namespace v4l2tape::mock {
namespace {

constexpr uint32_t kPage = 4096;
constexpr uint32_t kReadable = POLLIN | POLLRDNORM;

uint32_t OffsetOf(uint32_t index, uint32_t plane) { return (index * kMaxPlanes + plane) * kPage; }
// Whether frames of this format can be drawn, and stored in a trace.
bool IsWithinLimits(const Image& image) {
  return uint64_t{image.width} * image.height <= kMaxPixels &&
         std::all_of(image.planes.begin(), image.planes.end(),
                     [](const Image::Plane& plane) { return plane.sizeimage <= kMaxPlaneSize; });
}

uint64_t InPages(uint64_t size) { return (size + kPage - 1) / kPage * kPage; }

}  // namespace

// The mock supports neither media requests nor cache hints, so it masks out those capabilities.
uint32_t Queue::Capabilities() const {
  constexpr uint32_t kUsual = api::V4L2_BUF_CAP_SUPPORTS_MMAP | api::V4L2_BUF_CAP_SUPPORTS_USERPTR |
                              api::V4L2_BUF_CAP_SUPPORTS_DMABUF |
                              api::V4L2_BUF_CAP_SUPPORTS_ORPHANED_BUFS;
  return context_.description.queue.capabilities.value_or(kUsual) &
         (kUsual | api::V4L2_BUF_CAP_SUPPORTS_MAX_NUM_BUFFERS |
          api::V4L2_BUF_CAP_SUPPORTS_REMOVE_BUFS);
}

int Queue::CheckMemory(api::Memory memory, api::BufType type) const {
  const uint32_t needed = memory == api::V4L2_MEMORY_MMAP      ? api::V4L2_BUF_CAP_SUPPORTS_MMAP
                          : memory == api::V4L2_MEMORY_USERPTR ? api::V4L2_BUF_CAP_SUPPORTS_USERPTR
                          : memory == api::V4L2_MEMORY_DMABUF  ? api::V4L2_BUF_CAP_SUPPORTS_DMABUF
                                                               : 0;
  if (type != type_ || (Capabilities() & needed) == 0) return EINVAL;
  return reading_ ? EBUSY : 0;
}

absl::StatusOr<Reply> Queue::Answer(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  const std::optional<api::BufType> type = BufferTypeOf(argument);
  if (!type) return std::nullopt;
  if (ask.name == api::VIDIOC_REQBUFS)
    return Request(ask.handle, *argument.mutable_requestbuffers());
  if (ask.name == api::VIDIOC_CREATE_BUFS)
    return Create(ask.handle, *argument.mutable_create_buffers());
  if (ask.name == api::VIDIOC_REMOVE_BUFS) return Remove(ask.handle, argument.remove_buffers());
  // The V4L2 core checks a buffer's type before videobuf2 checks the queue's owner, so EINVAL takes
  // precedence over EBUSY.
  if (*type != type_ && argument.has_buffer()) return EINVAL;
  if (ask.name == api::VIDIOC_QUERYBUF) {
    const auto buffer = buffers_.find(argument.buffer().index());
    const int error =
        buffer == buffers_.end() ? EINVAL : CheckPlanes(argument.buffer(), buffer->second);
    if (error == 0) Describe(buffer->first, argument.mutable_buffer());
    return error;
  }
  if (IsAnothers(ask.handle) || reading_) return EBUSY;
  if (*type != type_) return EINVAL;
  switch (ask.name) {
    case api::VIDIOC_EXPBUF:
      return Export(ask);
    case api::VIDIOC_DQBUF:
      return Dequeue(ask);
    case api::VIDIOC_STREAMON:
      return streaming() ? 0 : ledger_.empty() ? EINVAL : Start();
    case api::VIDIOC_STREAMOFF:
      Stop();
      return 0;
    default:
      return Offer(ask);
  }
}

void Queue::Allocate(api::Memory memory, BufferLedger::Range range,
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

void Queue::Free() {
  Stop();
  ledger_ = {};
  buffers_.clear();
  owner_ = 0;
}

int Queue::Request(uint32_t handle, api::Requestbuffers& argument) {
  if (const int error = CheckMemory(argument.memory(), argument.type())) return error;
  if (IsAnothers(handle) || streaming()) return EBUSY;
  Free();
  const QueueDescription& limits = context_.description.queue;
  const bool fits = IsWithinLimits(image_);
  const uint32_t count =
      argument.count() == 0 || !fits
          ? 0
          : std::min(std::max(argument.count(), limits.fewest_buffers), limits.most_buffers);
  owner_ = count == 0 ? 0 : handle;
  if (argument.count() != 0 && !fits) return ENOMEM;
  Allocate(argument.memory(), {0, count}, image_.planes);
  argument.set_count(count);
  argument.set_capabilities(Capabilities());
  argument.set_flags(0);
  argument.clear_reserved();
  return 0;
}

int Queue::Create(uint32_t handle, api::CreateBuffers& argument) {
  const int error = CheckMemory(argument.memory(), argument.format().type());
  const uint32_t most = context_.description.queue.most_buffers;
  argument.set_index(ledger_.size());
  argument.set_capabilities(Capabilities());
  argument.set_flags(0);
  argument.set_max_num_buffers(
      (Capabilities() & api::V4L2_BUF_CAP_SUPPORTS_MAX_NUM_BUFFERS) != 0 ? most : 0);
  argument.clear_reserved();
  if (argument.count() == 0) return error == EBUSY ? 0 : error;
  if (error != 0) return error;
  if (IsAnothers(handle)) return EBUSY;
  const std::vector<Image::Plane> sizes =
      Image::Of(argument.format())
          .value_or(Image{.planes = {{0, argument.format().meta().buffersize()}}})
          .planes;
  if (sizes.empty() || sizes[0].sizeimage == 0) return EINVAL;
  if (ledger_.size() >= most) return ENOBUFS;
  if ((!ledger_.empty() && argument.memory() != ledger_.memory()) ||
      sizes.size() != image_.planes.size())
    return EINVAL;
  for (size_t i = 0; i < sizes.size(); ++i) {
    if (sizes[i].sizeimage < image_.planes[i].sizeimage) return EINVAL;
    if (sizes[i].sizeimage > kMaxPlaneSize || !IsWithinLimits(image_)) return ENOMEM;
  }
  const BufferLedger::Range range = ledger_.FreeRange(argument.count(), most);
  if (range.count == 0) return ENOMEM;
  owner_ = handle;
  Allocate(argument.memory(), range, sizes);
  argument.set_index(range.first);
  argument.set_count(range.count);
  return 0;
}

int Queue::Remove(uint32_t handle, const api::RemoveBuffers& argument) {
  if ((Capabilities() & api::V4L2_BUF_CAP_SUPPORTS_REMOVE_BUFS) == 0) return ENOTTY;
  if (argument.type() != type_) return EINVAL;
  if (argument.count() == 0) return 0;
  if (IsAnothers(handle)) return EBUSY;
  const uint64_t end = uint64_t{argument.index()} + argument.count();
  if (end > context_.description.queue.most_buffers) return EINVAL;
  for (uint32_t index = argument.index(); index < end; ++index) {
    if (!ledger_.Has(index)) return EINVAL;
    if (ledger_.IsQueued(index)) return EBUSY;
  }
  ledger_.Remove({argument.index(), argument.count()});
  ledger_.EraseRemovedFrom(buffers_);
  return 0;
}

int Queue::Export(const IoctlCall& ask) {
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

int Queue::CheckPlanes(const api::Buffer& asked, const Buffer& buffer) const {
  if (!IsMultiplanar(type_)) return 0;
  if (asked.length() < buffer.planes.size() || asked.length() > kMaxPlanes) return EINVAL;
  return asked.planes_size() == static_cast<int>(asked.length()) ? 0 : EFAULT;
}

int Queue::Prepare(const Call& call, const api::Buffer& asked, Buffer& buffer) {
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
  ledger_.Prepare(asked.index());
  return 0;
}

int Queue::Offer(const IoctlCall& ask) {
  api::Buffer& argument = *ask.argument.mutable_buffer();
  const bool queueing = ask.name == api::VIDIOC_QBUF;
  const bool request = (argument.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0;
  const auto found = buffers_.find(argument.index());
  if (found == buffers_.end() || argument.memory() != ledger_.memory() || (request && !queueing))
    return EINVAL;
  Buffer& buffer = found->second;
  if (const int error = CheckPlanes(argument, buffer)) return error;
  if (request) return EBADR;
  const bool prepared = ledger_.IsPrepared(found->first);
  if (ledger_.IsQueued(found->first) || (prepared && !queueing)) return EINVAL;
  if (const int error = prepared ? 0 : Prepare(ask.call, argument, buffer)) return error;
  buffer.captured = {.field = buffer.captured.field};
  if (queueing) ledger_.Queue(found->first);
  Describe(found->first, &argument);
  return 0;
}

void Queue::Describe(uint32_t index, api::Buffer* answer) const {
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
  answer->set_flags(
      context_.description.queue.clock_flags.value_or(api::V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC) |
      buffer.captured.flags | (buffer.mapped ? api::V4L2_BUF_FLAG_MAPPED : 0) |
      (ledger_.IsQueued(index)     ? api::V4L2_BUF_FLAG_QUEUED
       : ledger_.IsPrepared(index) ? api::V4L2_BUF_FLAG_PREPARED
                                   : 0));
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

absl::StatusOr<int> Queue::Dequeue(const IoctlCall& ask) {
  if (!streaming()) return EINVAL;
  if (ledger_.queued().empty() || !sensor_.IsReady())
    return sensor_.unplugged() ? ENODEV : ask.call.nonblocking ? EAGAIN : kBlocks;
  const uint32_t index = ledger_.queued().front();
  Buffer& buffer = buffers_.at(index);
  if (const int error = CheckPlanes(ask.argument.buffer(), buffer)) return error;
  ASSIGN_OR_RETURN(buffer.captured, sensor_.Take());
  ledger_.Dequeue(index);
  outgoing_ = std::exchange(buffer.captured.planes, {});
  outgoing_.resize(buffer.planes.size());
  for (size_t i = 0; i < outgoing_.size(); ++i) {
    outgoing_[i] = outgoing_[i].substr(0, buffer.planes[i].length);
    buffer.planes[i].bytesused = outgoing_[i].size();
    pb::Frame& frame = *ask.answer.add_frames();
    frame.set_plane(i);
    frame.set_size(outgoing_[i].size());
    frame.set_blob(1);
  }
  Describe(index, ask.argument.mutable_buffer());
  return 0;
}

int Queue::Start() {
  if (const int error = validate_()) return error;
  sensor_.Start(image_);
  ledger_.Start();
  return 0;
}

void Queue::Stop() {
  reading_ = false;
  ledger_.Stop();
  for (auto& [index, buffer] : buffers_) buffer.captured.flags = 0;
}

void Queue::Close(uint32_t handle) {
  if (owner_ == handle) Free();
}

int Queue::Map(const pb::Map& map) {
  const auto buffer =
      buffers_.find(std::min<uint64_t>(map.offset(), UINT32_MAX) / kPage / kMaxPlanes);
  const size_t plane = map.offset() / kPage % kMaxPlanes;
  if (!map.shared() || (map.protection() & PROT_READ) == 0) return EINVAL;
  if (reading_) return EBUSY;
  if (ledger_.memory() != api::V4L2_MEMORY_MMAP || buffer == buffers_.end() ||
      map.offset() % kPage != 0 || plane >= buffer->second.planes.size() || map.length() == 0 ||
      map.length() > InPages(buffer->second.planes[plane].length)) {
    return EINVAL;
  }
  buffer->second.mapped = true;
  return 0;
}

int Queue::StartReading(uint32_t handle) {
  if ((context_.description.caps() & api::V4L2_CAP_READWRITE) == 0) return EINVAL;
  if (IsAnothers(handle)) return EBUSY;
  if (reading_) return 0;
  if (!ledger_.empty() || streaming() || image_.planes.size() != 1) return EBUSY;
  if (!IsWithinLimits(image_)) return ENOMEM;
  if (const int error = Start()) return error;
  owner_ = handle;
  reading_ = true;
  unread_.clear();
  read_position_ = 0;
  return 0;
}

absl::StatusOr<int> Queue::Read(const Call& call, pb::Event* answer) {
  if (const int error = StartReading(call.event.handle())) return error;
  if (read_position_ == unread_.size()) {
    if (!sensor_.IsReady())
      return sensor_.unplugged() ? ENODEV : call.nonblocking ? EAGAIN : kBlocks;
    ASSIGN_OR_RETURN(const CapturedFrame captured, sensor_.Take());
    unread_ = captured.planes.empty() ? "" : captured.planes[0];
    read_position_ = 0;
  }
  outgoing_ = {std::string_view(unread_).substr(read_position_, call.event.read().size())};
  read_position_ += outgoing_[0].size();
  answer->set_result(static_cast<int64_t>(outgoing_[0].size()));
  answer->add_frames()->set_blob(1);
  return 0;
}

bool Queue::HasNoFrame() {
  if (reading_) return read_position_ == unread_.size() && !sensor_.IsReady();
  return streaming() && (ledger_.queued().empty() || !sensor_.IsReady());
}

uint32_t Queue::Poll(uint32_t handle, uint32_t events, bool may_start_reading) {
  if ((events & kReadable) == 0) return 0;
  // As in videobuf2, polling for input on a queue with no buffers starts read() I/O.
  if (ledger_.empty() && !reading_ && (!may_start_reading || StartReading(handle) != 0))
    return POLLERR;
  if (reading_) return read_position_ < unread_.size() || sensor_.IsReady() ? kReadable : 0;
  if (!streaming() || !ledger_.ever_queued()) return POLLERR;
  return !ledger_.queued().empty() && sensor_.IsReady() ? kReadable : 0;
}

}  // namespace v4l2tape::mock
