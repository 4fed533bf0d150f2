// Handles a system call that a program has made without libc's function for it: through syscall(),
// as libv4l2 and libcamera do, or directly (trap.h).

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_SYSTEM_CALLS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_SYSTEM_CALLS_H_

#include <span>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {

// The calls that may concern a node, whatever the hooks are.
std::span<const SystemCallHandler> CommonSystemCalls();

// Takes any call. Like libc's syscall, it returns -1 and sets errno on an error.
long Dispatch(const SystemCall& call);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_SYSTEM_CALLS_H_
