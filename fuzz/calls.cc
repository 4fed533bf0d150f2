#include "fuzz/calls.h"

#include <sys/mman.h>

#include <algorithm>
#include <set>

#include "pixels/image.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"

namespace v4l2tape::fuzz {
namespace {

constexpr uint32_t kSecondThread = 2;

pb::Event QueueCall(const pb::Event& file, api::Ioctl name, api::BufType type, uint32_t number = 0,
                    uint32_t user_memory = 0) {
  constexpr int kPlanes = 3;
  const api::Memory memory = user_memory != 0 ? api::V4L2_MEMORY_USERPTR : api::V4L2_MEMORY_MMAP;
  const auto give_memory = [&](auto& plane) {
    if (memory != api::V4L2_MEMORY_USERPTR) return;
    plane.set_userptr(kSomeAddress);
    plane.set_length(user_memory);
  };
  api::Argument argument;
  if (name == api::VIDIOC_REQBUFS) {
    api::Requestbuffers& request = *argument.mutable_requestbuffers();
    request.set_count(number);
    request.set_type(type);
    request.set_memory(memory);
  } else if (name == api::VIDIOC_QBUF || name == api::VIDIOC_DQBUF) {
    api::Buffer& buffer = *argument.mutable_buffer();
    buffer.set_index(number);
    buffer.set_type(type);
    buffer.set_memory(memory);
    if (IsMultiplanar(type)) {
      buffer.set_length(kPlanes);
      buffer.set_planes_address(kSomeAddress);
      for (int i = 0; i < kPlanes; ++i) give_memory(*buffer.add_planes());
    } else {
      give_memory(buffer);
    }
  } else {
    argument.mutable_buf_type()->set_type(type);
  }
  return IoctlOn(file, name, argument);
}

bool WaitsForFrame(const pb::Event& call) {
  return call.has_wait() || (IsBlockingIo(call) && !Is(call, api::VIDIOC_DQEVENT));
}

}  // namespace

pb::Event CallOn(const std::string& node, uint32_t handle) {
  pb::Event call;
  call.set_unfinished(true);
  call.set_pid(1);
  call.set_tid(1);
  call.set_device(node);
  call.set_handle(handle);
  return call;
}

pb::Event Opening(const std::string& node, uint32_t handle) {
  pb::Event call = CallOn(node, handle);
  call.mutable_open()->set_access(pb::Open::READ_WRITE);
  call.mutable_open()->set_path(node);
  return call;
}

pb::Event IoctlOn(const pb::Event& file, api::Ioctl name, const api::Argument& argument) {
  pb::Event call = CallOn(file.device(), file.handle());
  call.mutable_ioctl()->set_name(name);
  *call.mutable_ioctl()->mutable_before() = argument;
  return call;
}

void Insert(pb::Trace* input, int position, const pb::Event& call) {
  auto& events = *input->mutable_events();
  *events.Add() = call;
  std::rotate(events.pointer_begin() + position, events.pointer_end() - 1, events.pointer_end());
}

uint32_t UnusedHandle(const pb::Trace& input) {
  std::set<uint32_t> used;
  for (const pb::Event& event : input.events())
    used.insert({event.handle(), event.ioctl().new_handle()});
  uint32_t handle = 1;
  while (used.contains(handle)) ++handle;
  return handle;
}

uint64_t FrameSize(const api::Format& format) {
  uint64_t size = uint64_t{format.meta().buffersize()} + format.sdr().buffersize() +
                  uint64_t{format.vbi().samples_per_line()} * 64 + format.sliced().io_size();
  for (const Image::Plane& plane : Image::Of(format).value_or(Image()).planes)
    size += plane.sizeimage;
  return size;
}

std::vector<pb::Event> StreamCalls(const pb::Event& file, const std::vector<api::BufType>& types,
                                   uint32_t frames, uint32_t user_memory) {
  std::vector<pb::Event> calls;
  const auto add = [&](api::Ioctl name, uint32_t number = 0) {
    for (const api::BufType type : types)
      calls.push_back(QueueCall(file, name, type, number, user_memory));
  };
  add(api::VIDIOC_STREAMOFF);
  add(api::VIDIOC_REQBUFS, kStreamBuffers);
  for (uint32_t i = 0; i < kStreamBuffers; ++i) add(api::VIDIOC_QBUF, i);
  add(api::VIDIOC_STREAMON);
  for (uint32_t i = 0; i < frames; ++i) add(api::VIDIOC_DQBUF);
  return calls;
}

std::vector<pb::Event> QueueCalls(const pb::Event& file, api::BufType type) {
  std::vector<pb::Event> calls;
  for (const api::Ioctl name : {api::VIDIOC_QBUF, api::VIDIOC_DQBUF, api::VIDIOC_STREAMOFF,
                                api::VIDIOC_STREAMON, api::VIDIOC_REQBUFS}) {
    calls.push_back(QueueCall(file, name, type));
  }
  pb::Map& map = *calls.emplace_back(CallOn(file.device(), file.handle())).mutable_mmap();
  map.set_length(1);
  map.set_protection(PROT_READ | PROT_WRITE);
  map.set_shared(true);
  map.set_address(kSomeAddress);
  calls.emplace_back(CallOn(file.device(), file.handle())).mutable_close();
  return calls;
}

bool MakesFrames(const pb::Trace& input) {
  bool queued = false, started = false;
  for (const pb::Event& call : input.events()) {
    if (call.has_wait() || call.has_read() || call.has_write()) return true;
    queued |= Does(call, api::QUEUE);
    started |= Does(call, api::START);
  }
  return queued && started;
}

void DropFrames(pb::Trace* input, bool start) {
  auto& events = *input->mutable_events();
  events.erase(std::remove_if(events.begin(), events.end(),
                              [&](const pb::Event& call) {
                                return WaitsForFrame(call) ||
                                       Does(call, start ? api::QUEUE : api::START);
                              }),
               events.end());
}

// Later calls would need the descriptor from an open or an export.
bool CanRace(const pb::Event& call) {
  if (!call.has_ioctl()) return call.has_mmap() || call.has_munmap() || call.has_close();
  return !Is(call, api::VIDIOC_EXPBUF) && !Is(call, api::MEDIA_IOC_REQUEST_ALLOC);
}

void MakeRacing(pb::Event* call, Nanos head_start) {
  call->set_unfinished(true);
  call->clear_error();
  call->clear_result();
  call->set_tid(kSecondThread);
  call->set_duration_ns(head_start);
}

bool IsRacing(const pb::Event& call) {
  return call.pid() == 1 && call.tid() == kSecondThread && call.unfinished() && CanRace(call);
}

Nanos HeadStartOf(const pb::Event& call) {
  return std::clamp<Nanos>(call.duration_ns(), 0, 20 * kMillisecond);
}

}  // namespace v4l2tape::fuzz
