#include "live/probe/sample_stream.h"

#include <poll.h>
#include <sys/mman.h>

#include "absl/strings/str_cat.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {

std::optional<api::Argument> RequestBuffers(Prober& node, api::BufType type, uint32_t count) {
  api::Argument argument;
  argument.mutable_requestbuffers()->set_type(type);
  argument.mutable_requestbuffers()->set_memory(api::V4L2_MEMORY_MMAP);
  argument.mutable_requestbuffers()->set_count(count);
  return node.Ask(api::VIDIOC_REQBUFS, argument);
}

SampleStream::SampleStream(Prober& node, api::BufType type, uint32_t buffer_count)
    : node_(node), type_(type) {
  const std::optional<api::Argument> granted = RequestBuffers(node, type, buffer_count);
  if (!granted) {
    trouble_ = "VIDIOC_REQBUFS gave " + ErrnoName(node.error());
    return;
  }
  for (uint32_t index = 0; index < std::min(granted->requestbuffers().count(), kMaxBuffers);
       ++index) {
    if (const auto described = OnBuffer(api::VIDIOC_QUERYBUF, index)) Map(described->buffer());
    OnBuffer(api::VIDIOC_QBUF, index);
  }
  if (!Switch(api::VIDIOC_STREAMON)) trouble_ = "VIDIOC_STREAMON gave " + ErrnoName(node.error());
}

SampleStream::~SampleStream() {
  Switch(api::VIDIOC_STREAMOFF);
  for (const auto& [address, size] : mappings_) munmap(address, size);
  RequestBuffers(node_, type_, 0);
}

// The recorder makes its own mappings, but v4l2loopback returns no buffer that is not mapped.
void SampleStream::Map(const api::Buffer& buffer) {
  const auto map = [&](size_t size, uint32_t offset) {
    void* address = mmap(nullptr, size, PROT_READ, MAP_SHARED, node_.fd(), offset);
    if (address != MAP_FAILED) mappings_.emplace_back(address, size);
  };
  if (!IsMultiplanar(type_)) map(buffer.length(), buffer.offset());
  for (const api::Plane& plane : buffer.planes()) map(plane.length(), plane.mem_offset());
}

std::optional<api::Argument> SampleStream::OnBuffer(api::Ioctl name, uint32_t index) {
  api::Argument argument;
  api::Buffer& buffer = *argument.mutable_buffer();
  buffer.set_index(index);
  buffer.set_type(type_);
  buffer.set_memory(api::V4L2_MEMORY_MMAP);
  buffer.set_length(IsMultiplanar(type_) ? kMaxPlanes : 0);
  return node_.Ask(name, argument);
}

bool SampleStream::Switch(api::Ioctl name) {
  api::Argument argument;
  argument.mutable_buf_type()->set_type(type_);
  return node_.Ask(name, argument).has_value();
}

void SampleStream::TakeFrame() {
  constexpr int kTimeoutMs = 5000;
  if (!trouble_.empty() || Prober::IsInterrupted()) return;
  ++frames_;
  pollfd watch{node_.fd(), POLLIN, 0};
  const std::optional<api::Argument> taken =
      poll(&watch, 1, kTimeoutMs) == 1 ? OnBuffer(api::VIDIOC_DQBUF, 0) : std::nullopt;
  if (taken) {
    OnBuffer(api::VIDIOC_QBUF, taken->buffer().index());
  } else {
    trouble_ = absl::StrCat("frame ", frames_, " did not come");
  }
}

}  // namespace v4l2tape
