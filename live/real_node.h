// Makes ioctls on a real node, with arguments given as protobuf messages.
//
//   ASSIGN_OR_RETURN(RealNode node, RealNode::Open("/dev/video0"));
//   api::Argument argument;
//   if (node.Call(api::VIDIOC_QUERYCAP, &argument) == 0) use(argument.capability());

#ifndef V4L2_TAPE_LIVE_REAL_NODE_H_
#define V4L2_TAPE_LIVE_REAL_NODE_H_

#include <string>

#include "absl/status/statusor.h"
#include "live/kernel.h"
#include "schema/abi/decode_context.h"

namespace v4l2tape {

class RealNode {
 public:
  // Opens the node for reading and writing, with O_NONBLOCK.
  static absl::StatusOr<RealNode> Open(const std::string& path, Kernel& kernel = Kernel::Own());

  // Uses a descriptor that the caller keeps open.
  RealNode(int fd, Kernel& kernel) : fd_(fd), kernel_(&kernel) {}

  int fd() const { return fd_; }

  // Returns 0 or an errno, and leaves the answer in `argument`. Memory is allocated for each
  // pointer according to its count field, so the caller sets counts and never addresses.
  int Call(api::Ioctl name, api::Argument* argument);

 private:
  int fd_;
  KernelFd owned_;
  Kernel* kernel_;
  DecodeContext decode_context_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_REAL_NODE_H_
