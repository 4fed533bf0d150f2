// A seccomp filter that keeps programs which bypass the preload, such as static ones, from making
// ioctls on real V4L2 and media nodes during a replay.

#ifndef V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_
#define V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_

#include <string>

namespace v4l2tape {

// Returns false only if the kernel has no video or media driver and cannot load modules. The
// filter, which slows every system call, is then unnecessary.
bool KernelMayHaveNodes(const std::string& proc = "/proc");

// Installs the filter. From then on, every V4L2 and media ioctl that has an argument and reaches
// the kernel fails with ENOTTY, in this process and its descendants. The caller must have set
// no_new_privs. Returns false if it has not, or if the kernel has no seccomp. Safe between fork and
// exec.
bool GuardRealNodes();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_
