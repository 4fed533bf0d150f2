#include "live/drive/live_buffers.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "live/native_call.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"
#include "schema/limits.h"

namespace v4l2tape {
namespace {

constexpr int kNotOpen = INT32_MAX;

// Returns the buffer's planes. A single-planar buffer is converted to one plane.
std::vector<api::Plane> PlanesOf(const api::Buffer& buffer) {
  if (IsMultiplanar(buffer.type())) return {buffer.planes().begin(), buffer.planes().end()};
  api::Plane plane;
  plane.set_bytesused(buffer.bytesused());
  plane.set_length(buffer.length());
  plane.set_mem_offset(buffer.offset());
  plane.set_userptr(buffer.userptr());
  plane.set_fd(buffer.fd());
  return {plane};
}

// Looks up a recorded descriptor of this process. Falls back to another process's entry with the
// same number, because the descriptor may have been inherited.
template <typename Table>
const auto* FindDescriptor(const Table& table, uint32_t pid, int fd) {
  auto found = table.find({fd, pid});
  if (found == table.end()) found = table.lower_bound({fd, 0});
  return found != table.end() && found->first.first == fd ? &found->second : nullptr;
}

// Whether the recorded call had a media request for which there is no live one. A descriptor that
// is no request gives EINVAL, or one of the other errors if the driver has no requests.
bool LacksRequest(const pb::Event& recorded, int live_fd) {
  const int error = recorded.error();
  return live_fd == kNotOpen && error != EINVAL && error != EBADR && error != ENOTTY;
}

// Returns an invalid descriptor if the driver cannot export the plane.
KernelFd ExportPlane(Kernel& kernel, int node, const api::Buffer& buffer, uint32_t plane) {
  api::Argument argument;
  api::Exportbuffer& asked = *argument.mutable_exportbuffer();
  asked.set_type(buffer.type());
  asked.set_index(buffer.index());
  asked.set_plane(plane);
  asked.set_flags(O_RDWR | O_CLOEXEC);
  NativeCall call(RequestFor(api::VIDIOC_EXPBUF, kOwnAbi), argument, NativeCall::kProvideAll,
                  kernel);
  const std::optional<api::Argument> answer = call.Make(node) == 0 ? call.Read({}) : std::nullopt;
  return answer ? KernelFd(kernel, answer->exportbuffer().fd()) : KernelFd();
}

}  // namespace

KernelMapping AnonymousMemory(Kernel& kernel, uint64_t size) {
  if (size == 0 || size > uint64_t{kMaxPlaneSize} + getpagesize()) return {};
  return kernel.Map(-1, 0, size, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE);
}

uint32_t LiveBuffers::Queue::LiveIndex(uint32_t recorded) const {
  const auto found = indices.find(recorded);
  return found != indices.end() ? found->second : recorded;
}

// Maps index `recorded` to `live`. It swaps two entries, so that the mapping stays one-to-one.
void LiveBuffers::Queue::Equate(uint32_t recorded, uint32_t live) {
  const uint32_t former = LiveIndex(recorded);
  if (former == live) return;
  const auto holder = std::find_if(indices.begin(), indices.end(),
                                   [&](const auto& each) { return each.second == live; });
  indices[holder != indices.end() ? holder->first : live] = former;
  indices[recorded] = live;
}

// Returns at least `size` bytes for a USERPTR plane. Memory that is too small is replaced, but
// stays mapped if the buffer is queued or prepared, since the driver may still write a frame to it.
uint64_t LiveBuffers::Queue::UserMemory(Kernel& kernel, uint32_t index, uint32_t plane,
                                        uint64_t size) {
  std::vector<KernelMapping>& mappings = user_memory[index][plane];
  if (mappings.empty() || mappings.back().size() < size) {
    KernelMapping larger = AnonymousMemory(kernel, size);
    if (!larger) return 0;
    if (!ledger.IsQueued(index) && !ledger.IsPrepared(index)) mappings.clear();
    mappings.push_back(std::move(larger));
  }
  return mappings.back().address();
}

// Translates a recorded request or dma-buf descriptor. An unknown one becomes a number that is
// never open, so that it cannot refer to an unrelated file of this process.
int LiveBuffers::LiveFd(uint32_t pid, int recorded, bool request) const {
  const int unknown = recorded <= 0 ? recorded : kNotOpen;
  if (request) {
    const auto* found = FindDescriptor(requests_, pid, recorded);
    return found != nullptr ? found->second : unknown;
  }
  const KernelFd* found = FindDescriptor(exported_, pid, recorded);
  return found != nullptr ? found->get() : unknown;
}

bool LiveBuffers::Translate(const pb::Event& recorded, pb::Event* call) {
  if (call->has_mmap()) {
    pb::Map& map = *call->mutable_mmap();
    auto found = places_.find({call->device(), map.offset(), call->handle()});
    if (found == places_.end()) found = places_.lower_bound({call->device(), map.offset(), 0});
    if (found != places_.end() && std::get<0>(found->first) == call->device() &&
        std::get<1>(found->first) == map.offset()) {
      map.set_offset(found->second.offset);
      if (map.length() == found->second.recorded_length) map.set_length(found->second.length);
    }
    return true;
  }
  api::Argument& argument = *call->mutable_ioctl()->mutable_before();
  if (argument.ext_controls().which() == api::V4L2_CTRL_WHICH_REQUEST_VAL) {
    argument.mutable_ext_controls()->set_request_fd(
        LiveFd(call->pid(), argument.ext_controls().request_fd(), /*request=*/true));
    if (LacksRequest(recorded, argument.ext_controls().request_fd())) return false;
  }
  if (argument.has_exportbuffer()) {
    api::Exportbuffer& asked = *argument.mutable_exportbuffer();
    asked.set_index(queues_[{call->handle(), asked.type()}].LiveIndex(asked.index()));
  }
  return !argument.has_buffer() || TranslateBuffer(recorded, *argument.mutable_buffer());
}

bool LiveBuffers::TranslateBuffer(const pb::Event& recorded, api::Buffer& buffer) {
  Queue& queue = queues_[{recorded.handle(), buffer.type()}];
  buffer.set_index(queue.LiveIndex(buffer.index()));
  if (!OffersBuffer(recorded)) return true;
  bool complete = true;
  if ((buffer.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0) {
    buffer.set_request_fd(LiveFd(recorded.pid(), buffer.request_fd(), /*request=*/true));
    complete = !LacksRequest(recorded, buffer.request_fd());
  }
  const auto translate = [&](auto& plane, uint32_t number) {
    if (buffer.memory() == api::V4L2_MEMORY_DMABUF) {
      plane.set_fd(LiveFd(recorded.pid(), plane.fd(), /*request=*/false));
      complete &= plane.fd() != kNotOpen || !Succeeded(recorded);
    } else if (buffer.memory() == api::V4L2_MEMORY_USERPTR && plane.userptr() != 0) {
      // Keep the recorded offset within the page, because some drivers reject an address for its
      // alignment.
      const uint64_t in_page = plane.userptr() % getpagesize();
      const uint64_t memory =
          queue.UserMemory(*kernel_, buffer.index(), number, in_page + plane.length());
      plane.set_userptr(memory != 0 && recorded.error() != EFAULT ? memory + in_page : kBadAddress);
    }
  };
  if (!IsMultiplanar(buffer.type())) translate(buffer, 0);
  for (int i = 0; i < buffer.planes_size(); ++i) translate(*buffer.mutable_planes(i), i);
  return complete;
}

// Calls use(address, size, dmabuf) on one plane, if its memory is accessible. `buffer` may come
// from a faulty driver, so its addresses and lengths are not trusted as bounds.
template <typename Use>
void LiveBuffers::WithPlaneMemory(int fd, uint32_t handle, const api::Buffer& buffer,
                                  uint32_t number, int protection, const Use& use) {
  const std::vector<api::Plane> planes = PlanesOf(buffer);
  if (number >= planes.size()) return;
  const api::Plane& plane = planes[number];
  uint64_t size = plane.length();
  if (buffer.memory() == api::V4L2_MEMORY_USERPTR) {
    for (const KernelMapping& memory :
         queues_[{handle, buffer.type()}].user_memory[buffer.index()][number]) {
      const uint64_t start = plane.userptr() - memory.address();
      if (start < memory.size()) use(plane.userptr(), std::min(size, memory.size() - start), -1);
    }
    return;
  }
  if (buffer.memory() == api::V4L2_MEMORY_DMABUF) {
    fd = plane.fd();
    if (std::none_of(exported_.begin(), exported_.end(),
                     [&](const auto& each) { return each.second.get() == fd; })) {
      return;
    }
    size = std::max<int64_t>(kernel_->Call(SystemCall::kSeekToEnd, fd), 0);
  }
  bool is_dmabuf = buffer.memory() == api::V4L2_MEMORY_DMABUF;
  KernelMapping memory =
      kernel_->Map(fd, is_dmabuf ? 0 : plane.mem_offset(), size, protection, MAP_SHARED);
  // A node that is not open for both reading and writing cannot be mapped, but can export.
  KernelFd exported;
  if (!memory && !is_dmabuf) {
    exported = ExportPlane(*kernel_, fd, buffer, number);
    fd = exported.get();
    is_dmabuf = true;
    memory = kernel_->Map(fd, 0, size, protection, MAP_SHARED);
  }
  if (memory) use(memory.address(), size, is_dmabuf ? fd : -1);
}

void LiveBuffers::Fill(int fd, const pb::Event& call, uint32_t plane, const std::string& bytes) {
  api::Argument argument = call.ioctl().before();
  if (argument.buffer().memory() == api::V4L2_MEMORY_MMAP) {
    NativeCall query(RequestFor(api::VIDIOC_QUERYBUF, kOwnAbi), argument, NativeCall::kProvideAll,
                     *kernel_);
    if (query.Make(fd) != 0) return;
    argument = query.Read({}).value_or(argument);
  }
  WithPlaneMemory(fd, call.handle(), argument.buffer(), plane, PROT_READ | PROT_WRITE,
                  [&](uint64_t address, size_t size, int dmabuf) {
                    kernel_->Write(address, std::string_view(bytes).substr(0, size), dmabuf);
                  });
}

std::vector<std::string> LiveBuffers::Contents(int fd, uint32_t handle, const api::Buffer& buffer) {
  std::vector<std::string> contents;
  for (const api::Plane& plane : PlanesOf(buffer)) {
    std::string bytes;
    WithPlaneMemory(fd, handle, buffer, contents.size(), PROT_READ,
                    [&](uint64_t address, size_t size, int dmabuf) {
                      bytes =
                          kernel_->Read(address, std::min<size_t>(size, plane.bytesused()), dmabuf);
                    });
    contents.push_back(std::move(bytes));
  }
  return contents;
}

void LiveBuffers::Follow(const pb::Event& recorded, const pb::Event& live) {
  const api::Argument& then = recorded.ioctl().after();
  const api::Argument& now = live.ioctl().after();
  if (now.has_exportbuffer()) {
    exported_[{then.exportbuffer().fd(), live.pid()}] = KernelFd(*kernel_, now.exportbuffer().fd());
  } else if (now.has_new_fd()) {
    requests_[{then.new_fd().fd(), live.pid()}] = {live.ioctl().new_handle(), now.new_fd().fd()};
  } else if (const std::optional<api::BufType> type = BufferTypeOf(live.ioctl().before())) {
    FollowQueue(recorded, live, queues_[{live.handle(), *type}]);
  }
}

void LiveBuffers::FollowQueue(const pb::Event& recorded, const pb::Event& live, Queue& queue) {
  const api::Argument& then = recorded.ioctl().after();
  const api::Argument& now = live.ioctl().after();
  queue.ledger.Follow(live);
  if (Does(live, api::ALLOCATE)) {
    queue.indices.clear();
    queue.user_memory.clear();
  } else if (Does(live, api::REMOVE)) {
    queue.ledger.EraseRemovedFrom(queue.user_memory);
  } else if (Does(live, api::ADD) && then.has_create_buffers()) {
    const api::CreateBuffers& made = now.create_buffers();
    const uint32_t count = std::min(made.count(), then.create_buffers().count());
    for (uint32_t i = 0; i < count && queue.ledger.Has(made.index() + i); ++i)
      queue.Equate(then.create_buffers().index() + i, made.index() + i);
  } else if (Does(live, api::DEQUEUE) && then.has_buffer()) {
    queue.Equate(then.buffer().index(), now.buffer().index());
  } else if (Does(live, api::DESCRIBE) && then.has_buffer()) {
    const std::vector<api::Plane> old_planes = PlanesOf(then.buffer());
    const std::vector<api::Plane> planes = PlanesOf(now.buffer());
    for (size_t i = 0; i < std::min(old_planes.size(), planes.size()); ++i) {
      places_[{live.device(), old_planes[i].mem_offset(), live.handle()}] = {
          planes[i].mem_offset(), old_planes[i].length(), planes[i].length()};
    }
  }
}

void LiveBuffers::Close(uint32_t handle) {
  std::erase_if(queues_, [&](const auto& each) { return each.first.first == handle; });
  std::erase_if(places_, [&](const auto& each) { return std::get<2>(each.first) == handle; });
  std::erase_if(requests_, [&](const auto& each) { return each.second.first == handle; });
}

}  // namespace v4l2tape
