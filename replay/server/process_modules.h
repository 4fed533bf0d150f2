// Opens the programs and libraries that a process has mapped, with elfutils' libdw.

#ifndef V4L2_TAPE_REPLAY_SERVER_PROCESS_MODULES_H_
#define V4L2_TAPE_REPLAY_SERVER_PROCESS_MODULES_H_

#include <elfutils/libdwfl.h>
#include <sys/types.h>

#include <memory>

#include "absl/status/statusor.h"

namespace v4l2tape {

struct DwflCloser {
  void operator()(Dwfl* modules) const { dwfl_end(modules); }
};
using ProcessModules = std::unique_ptr<Dwfl, DwflCloser>;

// `id` may be that of any thread. Separate debug files are looked for on this machine only, by
// build id and by .gnu_debuglink.
absl::StatusOr<ProcessModules> OpenModulesOf(pid_t id);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_PROCESS_MODULES_H_
