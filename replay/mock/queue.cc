#include "replay/mock/queue.h"

#include <poll.h>
#include <sys/mman.h>

#include <algorithm>

#include "base/status.h"
#include "replay/mock/media_requests.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"

namespace v4l2tape::mock {
namespace {

constexpr uint32_t kReadable = POLLIN | POLLRDNORM;

// Whether frames of this format can be drawn, and stored in a trace.
bool IsWithinLimits(const Image& image) {
  return uint64_t{image.width} * image.height <= kMaxPixels &&
         std::all_of(image.planes.begin(), image.planes.end(),
                     [](const Image::Plane& plane) { return plane.sizeimage <= kMaxPlaneSize; });
}

}  // namespace

uint32_t Queue::Capabilities() const {
  constexpr uint32_t kUsual = api::V4L2_BUF_CAP_SUPPORTS_MMAP | api::V4L2_BUF_CAP_SUPPORTS_USERPTR |
                              api::V4L2_BUF_CAP_SUPPORTS_DMABUF |
                              api::V4L2_BUF_CAP_SUPPORTS_ORPHANED_BUFS;
  const uint32_t recorded = context_.description.queue.capabilities.value_or(kUsual);
  // Requests are made on the media node, which the traces may lack.
  const bool lacks_requests = (recorded & api::V4L2_BUF_CAP_SUPPORTS_REQUESTS) != 0 &&
                              !context_.neighbours.HasMediaNode(context_.description.path);
  return lacks_requests ? recorded & ~api::V4L2_BUF_CAP_SUPPORTS_REQUESTS : recorded;
}

// Returns `flags` if the queue takes cache hints for this kind of memory, and else 0.
uint32_t Queue::AllowedFlags(api::Memory memory, uint32_t flags) const {
  const bool takes_hints = (context_.description.queue.capabilities.value_or(0) &
                            api::V4L2_BUF_CAP_SUPPORTS_MMAP_CACHE_HINTS) != 0;
  return takes_hints && memory == api::V4L2_MEMORY_MMAP ? flags : 0;
}

int Queue::CheckMemory(api::Memory memory, api::BufType type) const {
  const uint32_t needed = memory == api::V4L2_MEMORY_MMAP      ? api::V4L2_BUF_CAP_SUPPORTS_MMAP
                          : memory == api::V4L2_MEMORY_USERPTR ? api::V4L2_BUF_CAP_SUPPORTS_USERPTR
                          : memory == api::V4L2_MEMORY_DMABUF  ? api::V4L2_BUF_CAP_SUPPORTS_DMABUF
                                                               : 0;
  if (!formats_.contains(type) || (Capabilities() & needed) == 0) return EINVAL;
  return reading_ || (busy() && type != pool_.type()) ? EBUSY : 0;
}

absl::StatusOr<Reply> Queue::Answer(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  const std::optional<api::BufType> type = BufferTypeOf(argument);
  if (!type) return std::nullopt;
  if (ask.name == api::VIDIOC_REQBUFS)
    return Request(ask.handle, *argument.mutable_requestbuffers());
  if (ask.name == api::VIDIOC_CREATE_BUFS)
    return Create(ask.handle, *argument.mutable_create_buffers());
  if (ask.name == api::VIDIOC_REMOVE_BUFS)
    return Remove(ask.handle, *argument.mutable_remove_buffers());
  // The V4L2 core checks a buffer's type before videobuf2 checks the queue's owner, so EINVAL takes
  // precedence over EBUSY.
  if (*type != pool_.type() && argument.has_buffer()) return EINVAL;
  if (ask.name == api::VIDIOC_QUERYBUF) {
    const uint32_t index = argument.buffer().index();
    const BufferPool::Buffer* buffer = pool_.Find(index);
    const int error = buffer == nullptr ? EINVAL : pool_.CheckPlanes(argument.buffer(), *buffer);
    if (error == 0) pool_.Describe(index, argument.mutable_buffer());
    return error;
  }
  if (IsAnothers(ask.handle) || reading_) return EBUSY;
  if (*type != pool_.type()) return EINVAL;
  switch (ask.name) {
    case api::VIDIOC_EXPBUF:
      return pool_.Export(ask);
    case api::VIDIOC_DQBUF:
      return Dequeue(ask);
    case api::VIDIOC_STREAMON:
      return streaming() ? 0 : pool_.ledger().empty() ? EINVAL : Start();
    case api::VIDIOC_STREAMOFF:
      Stop();
      return 0;
    default:
      return Offer(ask);
  }
}

void Queue::Free(api::BufType next_type) {
  Stop();
  pool_.Reset(next_type);
  owner_ = 0;
}

int Queue::Request(uint32_t handle, api::Requestbuffers& argument) {
  if (const int error = CheckMemory(argument.memory(), argument.type())) return error;
  if (IsAnothers(handle) || streaming()) return EBUSY;
  Free(argument.type());
  const QueueDescription& limits = context_.description.queue;
  if (argument.count() != 0) {
    if (!IsWithinLimits(image())) return ENOMEM;
    argument.set_count(
        std::min(std::max(argument.count(), limits.fewest_buffers), limits.most_buffers));
    owner_ = handle;
  }
  pool_.Allocate(argument.memory(), {0, argument.count()}, image().planes);
  argument.set_capabilities(Capabilities());
  argument.set_flags(
      AllowedFlags(argument.memory(), argument.flags() & api::V4L2_MEMORY_FLAG_NON_COHERENT));
  argument.clear_reserved();
  return 0;
}

int Queue::Create(uint32_t handle, api::CreateBuffers& argument) {
  const int error = CheckMemory(argument.memory(), argument.format().type());
  const QueueDescription& limits = context_.description.queue;
  const uint32_t most = limits.most_buffers;
  const BufferLedger& ledger = pool_.ledger();
  argument.set_index(ledger.size());
  argument.set_capabilities(Capabilities());
  argument.set_flags(
      AllowedFlags(argument.memory(), argument.flags() & api::V4L2_MEMORY_FLAG_NON_COHERENT));
  argument.set_max_num_buffers(limits.states_most_buffers ? most : 0);
  if (limits.states_most_buffers)
    argument.set_capabilities(Capabilities() | api::V4L2_BUF_CAP_SUPPORTS_MAX_NUM_BUFFERS);
  argument.clear_reserved();
  if (argument.count() == 0) return error == EBUSY ? 0 : error;
  if (error != 0) return error;
  if (IsAnothers(handle)) return EBUSY;
  if (!busy()) Free(argument.format().type());
  const std::vector<Image::Plane> sizes =
      Image::Of(argument.format())
          .value_or(Image{.planes = {{0, argument.format().meta().buffersize()}}})
          .planes;
  if (sizes.empty() || sizes[0].sizeimage == 0) return EINVAL;
  if (ledger.size() >= most) return ENOBUFS;
  if ((!ledger.empty() && argument.memory() != ledger.memory()) ||
      sizes.size() != image().planes.size())
    return EINVAL;
  for (size_t i = 0; i < sizes.size(); ++i) {
    if (sizes[i].sizeimage < image().planes[i].sizeimage) return EINVAL;
    if (sizes[i].sizeimage > kMaxPlaneSize || !IsWithinLimits(image())) return ENOMEM;
  }
  // Before videobuf2 could state limits, drivers raised the count themselves, also in this ioctl.
  const uint32_t lacking =
      limits.states_most_buffers
          ? 0
          : limits.fewest_buffers - std::min(limits.fewest_buffers, ledger.size());
  const BufferLedger::Range range = ledger.FreeRange(std::max(argument.count(), lacking), most);
  if (range.count == 0) return ENOMEM;
  owner_ = handle;
  pool_.Allocate(argument.memory(), range, sizes);
  argument.set_index(range.first);
  argument.set_count(range.count);
  return 0;
}

int Queue::Remove(uint32_t handle, api::RemoveBuffers& argument) {
  argument.clear_reserved();
  if ((Capabilities() & api::V4L2_BUF_CAP_SUPPORTS_REMOVE_BUFS) == 0) return ENOTTY;
  if (argument.type() != type()) return EINVAL;
  if (argument.count() == 0) return 0;
  if (IsAnothers(handle) || reading_) return EBUSY;
  const uint64_t end = uint64_t{argument.index()} + argument.count();
  if (argument.count() > pool_.ledger().size() || end > context_.description.queue.most_buffers)
    return EINVAL;
  for (uint32_t index = argument.index(); index < end; ++index) {
    const BufferPool::Buffer* buffer = pool_.Find(index);
    if (buffer == nullptr) return EINVAL;
    if (pool_.ledger().IsQueued(index) || buffer->request != nullptr) return EBUSY;
  }
  pool_.Remove({argument.index(), argument.count()});
  return 0;
}

int Queue::CheckStyle(const IoctlCall& ask, bool in_request) const {
  if (!in_request) {
    if (context_.description.queue.requires_requests && supports_requests()) return EBADR;
    return style_ == Style::kRequests ? EBUSY : 0;
  }
  if (!supports_requests()) return EBADR;
  if (style_ == Style::kDirect) return EBUSY;
  if (ask.request == nullptr) return EINVAL;
  return ask.request->state == MediaRequest::kIdle ? 0 : EBUSY;
}

int Queue::Offer(const IoctlCall& ask) {
  api::Buffer& argument = *ask.argument.mutable_buffer();
  BufferLedger& ledger = pool_.ledger();
  const uint32_t index = argument.index();
  const bool queueing = ask.name == api::VIDIOC_QBUF;
  const bool in_request = (argument.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0;
  BufferPool::Buffer* const buffer = pool_.Find(index);
  if (buffer == nullptr || argument.memory() != ledger.memory() || (in_request && !queueing))
    return EINVAL;
  if (const int error = pool_.CheckPlanes(argument, *buffer)) return error;
  const bool is_taken = ledger.IsQueued(index) || buffer->request != nullptr;
  if (in_request && is_taken) return EINVAL;
  if (queueing) {
    if (const int error = CheckStyle(ask, in_request)) return error;
    if (context_.faults.queue_fails && streaming()) return EIO;
    style_ = in_request ? Style::kRequests : Style::kDirect;
  }
  if (is_taken || (ledger.IsPrepared(index) && !queueing)) return EINVAL;
  if (!ledger.IsPrepared(index)) {
    if (const int error = pool_.AttachMemory(ask.call, argument, *buffer)) return error;
    if (const int error = in_request ? 0 : Prepare(index)) return error;
    buffer->cache_hints =
        AllowedFlags(ledger.memory(), argument.flags() & (api::V4L2_BUF_FLAG_NO_CACHE_INVALIDATE |
                                                          api::V4L2_BUF_FLAG_NO_CACHE_CLEAN));
  }
  buffer->captured = {.field = buffer->captured.field};
  if (in_request) {
    buffer->request = ask.request;
    buffer->request_fd = argument.request_fd();
    ask.request->buffers.push_back({this, index});
  } else if (queueing) {
    ledger.Queue(index);
  }
  pool_.Describe(index, &argument);
  return 0;
}

int Queue::Prepare(uint32_t index) {
  if (pool_.ledger().IsPrepared(index)) return 0;
  if (std::exchange(context_.faults.next_prepare_fails, false)) return EINVAL;
  pool_.ledger().Prepare(index);
  return 0;
}

void Queue::LeaveRequest(uint32_t index) {
  BufferPool::Buffer& buffer = *pool_.Find(index);
  buffer.request = nullptr;
  buffer.request_fd = -1;
}

bool Queue::CaptureNext() {
  if (!HasEmptyBuffer()) return false;
  if (follows_video()) return context_.neighbours.CaptureFor(context_.description.path);
  if (!sensor_.IsReady()) return false;
  const CapturedFrame frame = sensor_.Capture();
  Fill(frame);
  context_.neighbours.NoteFrame(context_.description.path, frame);
  return true;
}

void Queue::Fill(const CapturedFrame& frame) {
  if (!HasEmptyBuffer()) return;
  const uint32_t index = pool_.ledger().queued()[filled_++];
  BufferPool::Buffer& buffer = *pool_.Find(index);
  buffer.captured = frame;
  buffer.filled = true;
  if (const auto request = std::exchange(buffer.request, nullptr))
    request->Release(*this, index, /*was_filled=*/true);
  // This comes last, because a request's controls take effect with its own frame.
  buffer.captured.adjustments = context_.neighbours.AdjustmentsOf(context_.description.path);
}

bool Queue::HasFrame() {
  if (filled_ != 0) return true;
  return follows_video() ? CaptureNext() : HasEmptyBuffer() && sensor_.IsReady();
}

std::shared_ptr<const std::string> Queue::PredictFrame(uint32_t plane) const {
  if (!HasEmptyBuffer() || !IsVideo(type())) return nullptr;
  return sensor_.PredictFrame(pool_.ledger().queued().size() - filled_ - 1, plane);
}

absl::StatusOr<int> Queue::Dequeue(const IoctlCall& ask) {
  if (!streaming()) return EINVAL;
  if (context_.faults.queue_fails) return EIO;
  if (!HasFrame()) return sensor_.unplugged() ? ENODEV : ask.call.nonblocking ? EAGAIN : kBlocks;
  const uint32_t index = pool_.ledger().queued().front();
  BufferPool::Buffer& buffer = *pool_.Find(index);
  if (const int error = pool_.CheckPlanes(ask.argument.buffer(), buffer)) return error;
  if (filled_ == 0 && !CaptureNext()) return kBlocks;
  ASSIGN_OR_RETURN(outgoing_, sensor_.Contents(buffer.captured));
  pool_.ledger().Dequeue(index);
  buffer.filled = false;
  --filled_;
  outgoing_.resize(buffer.planes.size());
  for (size_t i = 0; i < outgoing_.size(); ++i) {
    outgoing_[i] = outgoing_[i].substr(0, buffer.planes[i].length);
    buffer.planes[i].bytesused = outgoing_[i].size();
    pb::Frame& frame = *ask.answer.add_frames();
    frame.set_plane(i);
    frame.set_size(outgoing_[i].size());
    frame.set_blob(1);
  }
  pool_.Describe(index, ask.argument.mutable_buffer());
  LeaveRequest(index);
  return 0;
}

int Queue::Start() {
  if (const int error = context_.neighbours.ValidateLinks(context_.description.path)) return error;
  sensor_.Start(image());
  pool_.ledger().Start();
  context_.neighbours.NoteStartOrStop();
  return 0;
}

void Queue::Stop() {
  const bool was_streaming = streaming();
  for (auto& [index, buffer] : pool_.buffers()) {
    if (buffer.request != nullptr) buffer.request->Release(*this, index, /*was_filled=*/false);
    LeaveRequest(index);
    buffer.captured.flags = 0;
    buffer.filled = false;
  }
  pool_.ledger().Stop();
  reading_ = false;
  filled_ = 0;
  style_ = Style::kUndecided;
  if (!was_streaming) return;
  sensor_.Stop();
  context_.faults.queue_fails = false;
  context_.neighbours.NoteStartOrStop();
}

void Queue::Close(uint32_t handle) {
  if (owner_ == handle) Free(type());
}

int Queue::Map(const pb::Map& map) {
  if (!map.shared() || (map.protection() & PROT_READ) == 0) return EINVAL;
  return reading_ ? EBUSY : pool_.Map(map);
}

int Queue::StartReading(uint32_t handle) {
  if ((context_.description.caps() & api::V4L2_CAP_READWRITE) == 0) return EINVAL;
  if (IsAnothers(handle)) return EBUSY;
  if (reading_) return 0;
  if (!pool_.ledger().empty() || streaming() || image().planes.size() != 1) return EBUSY;
  if (!IsWithinLimits(image())) return ENOMEM;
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
    CapturedFrame frame = sensor_.Capture();
    frame.adjustments = context_.neighbours.AdjustmentsOf(context_.description.path);
    context_.neighbours.NoteFrame(context_.description.path, frame);
    ASSIGN_OR_RETURN(const std::vector<std::string_view> planes, sensor_.Contents(frame));
    unread_ = planes.empty() ? "" : planes[0];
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
  return streaming() && !context_.faults.queue_fails && !HasFrame();
}

uint32_t Queue::Poll(uint32_t handle, uint32_t events, bool may_start_reading) {
  if ((events & kReadable) == 0) return 0;
  // As in videobuf2, polling for input on a queue with no buffers starts read() I/O.
  if (pool_.ledger().empty() && !reading_ && (!may_start_reading || StartReading(handle) != 0))
    return POLLERR;
  if (!reading_ && (!streaming() || !pool_.ledger().ever_queued() || context_.faults.queue_fails))
    return POLLERR;
  return HasNoFrame() ? 0 : kReadable;
}

}  // namespace v4l2tape::mock
