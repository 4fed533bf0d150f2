// A program that v4l2-tape runs for its own work, beside the command.
//
// It and its children do not count as the command's: Descendants leaves them out, so they are not
// waited for, signalled or watched. It has a session of its own, so Ctrl-C does not reach it.

#ifndef V4L2_TAPE_INTERCEPT_HELPER_PROCESS_H_
#define V4L2_TAPE_INTERCEPT_HELPER_PROCESS_H_

#include <sys/types.h>

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace v4l2tape {

class HelperProcess {
 public:
  // `words` starts with the path of the program. `streams` become its standard input, output and
  // error.
  static absl::StatusOr<std::unique_ptr<HelperProcess>> Start(
      const std::vector<std::string>& words, const std::vector<std::string>& environment,
      const std::array<int, 3>& streams);

  HelperProcess(const HelperProcess&) = delete;
  // Kills the process and its children.
  ~HelperProcess();

  // Blocks until the process has ended, and returns its status as waitpid gives it.
  int Wait();

  static bool IsHelper(pid_t pid);

  // Whoever reaps any child must pass the status on, in case that was a helper.
  static void NoteReaped(pid_t pid, int status);

 private:
  explicit HelperProcess(pid_t pid) : pid_(pid) {}

  pid_t pid_;  // 0 once it has been reaped.
  int status_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_HELPER_PROCESS_H_
