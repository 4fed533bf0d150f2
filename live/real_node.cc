#include "live/real_node.h"

#include <fcntl.h>

#include "base/status.h"
#include "live/native_call.h"

namespace v4l2tape {

absl::StatusOr<RealNode> RealNode::Open(const std::string& path, Kernel& kernel) {
  KernelFd fd = kernel.Open(path, O_RDWR | O_NONBLOCK | O_NOCTTY);
  errno = fd.error();
  if (!fd) return ErrnoError("cannot open ", path);
  RealNode node(fd.get(), kernel);
  node.owned_ = std::move(fd);
  return node;
}

int RealNode::Call(api::Ioctl name, api::Argument* argument) {
  NativeCall call(RequestFor(name, kOwnAbi), *argument, NativeCall::kProvideAll, *kernel_);
  pb::Event event;
  do {
    event.set_error(call.Make(fd_));
  } while (event.error() == EINTR);
  *argument = call.Read(decode_context_).value_or(*argument);
  *event.mutable_ioctl()->mutable_after() = *argument;
  decode_context_.Learn(event);
  return event.error();
}

}  // namespace v4l2tape
