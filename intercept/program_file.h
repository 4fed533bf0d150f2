// Finds a program's file, and checks whether its calls can be intercepted.

#ifndef V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_
#define V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "intercept/program_kind.h"

namespace v4l2tape {

// Searches PATH as a shell does. Fails with NotFound or PermissionDenied.
absl::StatusOr<std::string> FindProgram(const std::string& name);

// The kind that the program has when it is started with this process's environment.
ProgramKind KindOf(const std::string& path);

// Returns a sentence for each of the named programs whose calls cannot be intercepted, such as
// "/usr/bin/x is setuid, so a preload cannot enter it". For a script, checks its interpreter.
std::vector<std::string> ObstaclesOf(const std::vector<std::string>& names);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_PROGRAM_FILE_H_
