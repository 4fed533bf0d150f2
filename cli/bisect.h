// Implements `drive --bisect`: turns a drive and its comparison with the recording into an exit
// status for `git bisect run`.

#ifndef V4L2_TAPE_CLI_BISECT_H_
#define V4L2_TAPE_CLI_BISECT_H_

#include <string>

#include "cli/report_options.h"
#include "live/drive/drive.h"

namespace v4l2tape::cli {

enum BisectStatus {
  kBisectGood = 0,
  kBisectBad = 1,
  kBisectSkip = 125,
  // git takes every other status below 128 to mean bad, and stops at any from 128.
  kBisectStop = 128,
};

// Prints the verdict and its reason, and returns `status`.
int Verdict(BisectStatus status, const std::string& reason);

class Bisection {
 public:
  // Fails if the recording cannot be read or an option is wrong. That holds for every kernel, so it
  // is found before any device is looked for.
  static absl::StatusOr<Bisection> Create(const ReportOptions& options, const std::string& trace);

  // Prints the report and the verdict. `driven` is the path of the new trace.
  int Judge(const absl::StatusOr<DriveResult>& result, const std::string& driven) const;

 private:
  Bisection(ReportOptions options, Capture recording)
      : options_(std::move(options)), recording_(std::move(recording)) {}

  absl::StatusOr<int> Compare(const DriveResult& result, const std::string& driven) const;

  ReportOptions options_;
  Capture recording_;
};

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_BISECT_H_
