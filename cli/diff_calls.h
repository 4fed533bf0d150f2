// `diff --calls`.

#ifndef V4L2_TAPE_CLI_DIFF_CALLS_H_
#define V4L2_TAPE_CLI_DIFF_CALLS_H_

#include <string>

#include "absl/status/statusor.h"
#include "cli/report_options.h"

namespace v4l2tape::cli {

// Prints the report, and returns the exit status.
absl::StatusOr<int> RunCallDiff(const ReportOptions& options, const std::string& old_path,
                                const std::string& new_path);

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_DIFF_CALLS_H_
