#include "replay/server/buffers.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "base/status.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

// Calls visit(plane number, plane, mmap offset) for each plane. For a single-planar buffer, `plane`
// is the buffer itself, which has fields of the same names.
template <typename Buffer, typename Visit>
void ForEachPlane(Buffer& buffer, const Visit& visit) {
  if (!IsMultiplanar(buffer.type())) return visit(0, buffer, buffer.offset());
  for (int i = 0; i < buffer.planes_size(); ++i) {
    if constexpr (std::is_const_v<Buffer>) {
      visit(i, buffer.planes(i), buffer.planes(i).mem_offset());
    } else {
      visit(i, *buffer.mutable_planes(i), buffer.planes(i).mem_offset());
    }
  }
}

}  // namespace

std::vector<uint64_t> MemorySizes(const api::Buffer& buffer, Caller& caller) {
  std::vector<uint64_t> sizes;
  ForEachPlane(buffer, [&](uint32_t /*number*/, const auto& plane, uint32_t /*offset*/) {
    struct stat status {};
    if (buffer.memory() == api::V4L2_MEMORY_DMABUF) {
      sizes.push_back(fstat(caller.CopyDescriptor(plane.fd()).get(), &status) == 0 ? status.st_size
                                                                                   : 0);
    } else if (buffer.memory() == api::V4L2_MEMORY_USERPTR) {
      const bool there = !caller.Read(plane.userptr(), 1).empty() &&
                         !caller.Read(plane.userptr() + plane.length() - 1, 1).empty();
      sizes.push_back(there ? plane.length() : 0);
    }
  });
  return sizes;
}

// On a memory-to-memory node each handle has its own queues. On other nodes all handles share them.
Buffers::Queue* Buffers::FindQueue(const pb::Event& call, api::BufType type) {
  Queue* shared = nullptr;
  for (Queue& queue : queues_) {
    if (queue.device != call.device() || queue.type != type) continue;
    if (queue.owner == call.handle()) return &queue;
    if (shared == nullptr) shared = &queue;
  }
  return shared;
}

Buffers::Queue& Buffers::QueueFor(const pb::Event& call, api::BufType type, bool allocating) {
  Queue* found = FindQueue(call, type);
  if (found != nullptr && (found->owner == call.handle() || !allocating)) return *found;
  return queues_.emplace_front(Queue{call.device(), call.handle(), type});
}

void Buffers::Close(uint32_t handle) {
  queues_.remove_if([&](const Queue& queue) { return queue.owner == handle; });
  timestamps_.erase(handle);
}

absl::Status Buffers::Apply(const pb::Event& call, Caller& caller, pb::Event* answer) {
  const api::Argument& asked = call.ioctl().before();
  if (asked.has_buffer()) return ApplyToBuffer(call, caller, answer);
  if (asked.has_exportbuffer()) return Export(call, caller, answer->mutable_ioctl());
  const std::optional<api::BufType> type = BufferTypeOf(asked);
  if (!type) return absl::OkStatus();
  const bool allocating =
      asked.requestbuffers().count() != 0 || asked.create_buffers().count() != 0;
  if (Does(call, api::ALLOCATE))
    queues_.remove_if([&](const Queue& q) { return q.owner == call.handle() && q.type == *type; });
  // With a count of 0, VIDIOC_REQBUFS only frees buffers, and VIDIOC_CREATE_BUFS only reports what
  // the queue supports.
  if (!allocating && (Does(call, api::ALLOCATE) || Does(call, api::ADD))) return absl::OkStatus();
  Queue* const queue =
      allocating ? &QueueFor(call, *type, /*allocating=*/true) : FindQueue(call, *type);
  if (queue == nullptr) return absl::OkStatus();
  queue->ledger.Follow(call, answer->ioctl().after());
  if (Does(call, api::REMOVE)) {
    queue->ledger.EraseRemovedFrom(queue->buffers);
    // New buffers may get the offsets of the removed ones, but not their memory.
    std::set<const SharedMemory*> kept;
    for (const auto& [index, buffer] : queue->buffers) {
      for (const auto& [number, plane] : buffer.planes) kept.insert(plane.shared.get());
    }
    std::erase_if(queue->queried,
                  [&](const auto& each) { return !kept.contains(each.second.get()); });
  }
  if (Does(call, api::STOP)) {
    for (auto& [index, buffer] : queue->buffers) {
      for (auto& [number, plane] : buffer.planes) plane.shared->AwaitCopy();
    }
  }
  return absl::OkStatus();
}

absl::Status Buffers::ApplyToBuffer(const pb::Event& call, Caller& caller, pb::Event* answer) {
  const api::Buffer& asked = call.ioctl().before().buffer();
  api::Buffer& given = *answer->mutable_ioctl()->mutable_after()->mutable_buffer();
  const bool dequeue = Does(call, api::DEQUEUE);
  const bool enqueue = Does(call, api::QUEUE);
  Queue& queue = QueueFor(call, asked.type());
  const uint32_t index = dequeue ? given.index() : asked.index();
  Buffer& buffer = queue.buffers[index];

  if (OffersBuffer(call) && !queue.ledger.IsPrepared(index)) {
    ForEachPlane(asked, [&](uint32_t number, const auto& offered, uint32_t /*offset*/) {
      PlaneMemory& plane = buffer.planes[number];
      plane.kind = asked.memory();
      plane.owner = caller.pid();
      plane.userptr = offered.userptr();
      plane.fd = offered.fd();
      plane.length = offered.length();
      if (plane.kind == api::V4L2_MEMORY_DMABUF) plane.dmabuf = caller.CopyDescriptor(offered.fd());
    });
  }
  if (enqueue) buffer.request_fd = asked.request_fd();

  ForEachPlane(given, [&](uint32_t number, auto& reported, uint32_t offset) {
    PlaneMemory& plane = buffer.planes[number];
    if (reported.userptr() != 0 && plane.owner != 0) reported.set_userptr(plane.userptr);
    if (reported.fd() > 0 && plane.owner != 0) reported.set_fd(plane.fd);
    if (given.memory() != api::V4L2_MEMORY_MMAP) return;
    if (auto guess = queue.guessed.extract(offset)) plane.shared = std::move(guess.mapped());
    // Planes with one offset are the same memory. v4l2loopback gives them to a reader that has more
    // buffers than the writer.
    if (const auto known = queue.queried.find(offset);
        Does(call, api::DESCRIBE) && known != queue.queried.end()) {
      plane.shared = known->second;
    }
    plane.shared->Expect(reported.length());
    (Does(call, api::DESCRIBE) ? queue.queried : queue.mentioned)[offset] = plane.shared;
  });
  if ((given.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0) given.set_request_fd(buffer.request_fd);
  CopyTimestamp(call, &given);
  // EncodeAnswer keeps the program's own pointers, descriptors and timestamps wherever `before` and
  // `after` agree. `after` now has the live values of all of them except the address of the planes
  // array, so clear everything else in `before` but the type.
  api::Buffer& recorded = *answer->mutable_ioctl()->mutable_before()->mutable_buffer();
  const uint64_t planes_address = recorded.planes_address();
  const api::BufType type = recorded.type();
  recorded.Clear();
  recorded.set_type(type);
  recorded.set_planes_address(planes_address);

  const bool output = IsOutput(asked.type());
  if (enqueue && !output && asked.memory() == api::V4L2_MEMORY_MMAP) {
    for (auto& [number, plane] : buffer.planes)
      plane.shared->WriteAhead(device_.PredictFrame(number));
  }
  // A driver may fill its own memory at any time, as v4l2loopback does, but the program's only
  // while the buffer is queued.
  const bool fillable = queue.ledger.IsQueued(index) || given.memory() == api::V4L2_MEMORY_MMAP;
  const bool moves = output ? enqueue : dequeue && fillable;
  queue.ledger.FollowPartial(call, answer->ioctl().after());
  return moves ? MoveFrames(buffer, output, caller, *answer) : absl::OkStatus();
}

absl::Status Buffers::MoveFrames(Buffer& buffer, bool output, Caller& caller,
                                 const pb::Event& answer) {
  for (const pb::Frame& frame : answer.frames()) {
    const auto plane = buffer.planes.find(frame.plane());
    if (plane == buffer.planes.end()) continue;
    if (!output && plane->second.kind == api::V4L2_MEMORY_MMAP) {
      ASSIGN_OR_RETURN(const bool placed, device_.PlaceFrame(frame, [&] {
        return plane->second.shared->Room(frame.size());
      }));
      if (placed) continue;
    }
    if (output) {
      ASSIGN_OR_RETURN(const std::string bytes, plane->second.Read(caller, frame.size()));
      if (!caller.gone()) RETURN_IF_ERROR(device_.Receive(frame, bytes));
    } else {
      ASSIGN_OR_RETURN(const std::string_view bytes, device_.FrameBytes(frame));
      RETURN_IF_ERROR(plane->second.Write(caller, bytes));
    }
  }
  return absl::OkStatus();
}

// A memory-to-memory driver copies the timestamp of an output buffer to the capture buffer made
// from it. The live program queues other timestamps than the recorded one did, so translate them.
void Buffers::CopyTimestamp(const pb::Event& call, api::Buffer* answer) {
  constexpr size_t kRemembered = 4096;
  if ((answer->flags() & api::V4L2_BUF_FLAG_TIMESTAMP_COPY) == 0) return;
  std::map<Time, Time>& known = timestamps_[call.handle()];
  const Time recorded(answer->timestamp().tv_sec(), answer->timestamp().tv_usec());
  const api::Buffer& asked = call.ioctl().before().buffer();
  if (OffersBuffer(call) && IsOutput(asked.type()) && recorded != Time()) {
    if (known.size() == kRemembered) known.erase(known.begin());
    known[recorded] = {asked.timestamp().tv_sec(), asked.timestamp().tv_usec()};
  }
  const auto live = known.find(recorded);
  if (live == known.end()) return;
  answer->mutable_timestamp()->set_tv_sec(live->second.first);
  answer->mutable_timestamp()->set_tv_usec(live->second.second);
}

absl::Status Buffers::Export(const pb::Event& call, Caller& caller, pb::Ioctl* answer) {
  const api::Exportbuffer& asked = call.ioctl().before().exportbuffer();
  PlaneMemory& plane = QueueFor(call, asked.type()).buffers[asked.index()].planes[asked.plane()];
  ASSIGN_OR_RETURN(const SharedMemory::Name memory, plane.shared->Grow(answer->dmabuf_size()));
  if (memory.fd < 0) {
    return absl::ResourceExhaustedError(
        "VIDIOC_EXPBUF needs a file as large as the buffer, which ulimit -f forbids");
  }
  answer->clear_before();
  answer->mutable_after()->mutable_exportbuffer()->set_fd(
      caller.Install(memory.fd, 0, (asked.flags() & O_CLOEXEC) != 0));
  return absl::OkStatus();
}

absl::StatusOr<SharedMemory::Name> Buffers::Map(const pb::Event& call) {
  const pb::Map& map = call.mmap();
  for (const auto known : {&Queue::queried, &Queue::mentioned, &Queue::guessed}) {
    for (const bool own : {true, false}) {
      for (Queue& queue : queues_) {
        if (queue.device != call.device() || (queue.owner == call.handle()) != own) continue;
        const auto found = (queue.*known).find(map.offset());
        if (found != (queue.*known).end()) return found->second->Grow(map.length());
      }
    }
  }
  // The program has worked the offset out by itself. Offset 0 is the first plane of the first
  // buffer. Any other belongs to the plane for which an ioctl gives it later.
  for (Queue& queue : queues_) {
    if (queue.owner != call.handle()) continue;
    if (map.offset() == 0) return queue.buffers[0].planes[0].shared->Grow(map.length());
    return (queue.guessed[map.offset()] = std::make_shared<SharedMemory>())->Grow(map.length());
  }
  return absl::FailedPreconditionError(absl::StrCat(
      "the program maps offset ", map.offset(), " of a node on which it has allocated no buffers"));
}

}  // namespace v4l2tape
