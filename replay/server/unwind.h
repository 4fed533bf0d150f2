// Finds the code addresses on the stack of another process's thread.

#ifndef V4L2_TAPE_REPLAY_SERVER_UNWIND_H_
#define V4L2_TAPE_REPLAY_SERVER_UNWIND_H_

#include <elfutils/libdwfl.h>

#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "intercept/thread_state.h"

namespace v4l2tape {

// Returns at most `limit` addresses, innermost first. Each is inside the instruction that its frame
// is executing, not after it. The thread is stopped with ptrace meanwhile, and then runs on.
// `modules` are those of its process, and can be used for only one call of this function.
absl::StatusOr<std::vector<uint64_t>> Unwind(Dwfl* modules, LiveThread thread, size_t limit);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_UNWIND_H_
