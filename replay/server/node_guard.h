// Keeps programs that the preload cannot enter from driving a real node during a replay.

#ifndef V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_
#define V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_

#include <string>

namespace v4l2tape {

// False only if the kernel has no video or media driver, and no way to load one. It then needs no
// guard, which slows every system call.
bool KernelMayHaveNodes(const std::string& proc = "/proc");

// From now on, every V4L2 and media ioctl that reaches the kernel fails with ENOTTY, in this
// process and all that it starts. The caller must have set no_new_privs. Returns false if it has
// not, or if the kernel has no seccomp. Safe between fork and exec.
bool GuardRealNodes();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_NODE_GUARD_H_
