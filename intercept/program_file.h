// Finds a program's file, and checks whether LD_PRELOAD can intercept its calls.

#ifndef V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_
#define V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_

#include <string>

#include "absl/status/statusor.h"

namespace v4l2tape {

// Searches PATH as a shell does. Fails with NotFound or PermissionDenied.
absl::StatusOr<std::string> FindProgram(const std::string& name);

// Returns why LD_PRELOAD will not work for the program, such as "/usr/bin/x is linked statically,
// so a preload cannot enter it", or "" if no reason is found. For a script, checks its interpreter.
std::string PreloadObstacle(const std::string& path);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_
