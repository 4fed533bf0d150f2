// The options that choose a mock's cameras, for `mock` and `ctl load`.

#ifndef V4L2_TAPE_CLI_MOCK_OPTIONS_H_
#define V4L2_TAPE_CLI_MOCK_OPTIONS_H_

#include <string>

#include "absl/strings/numbers.h"
#include "cli/subcommand.h"
#include "replay/control.h"
#include "schema/print/names.h"

namespace v4l2tape::cli {

class MockOptions {
 public:
  // `prefix` starts each line of help.
  void Declare(Options& options, const std::string& prefix = "") {
    options.Optional("--cameras", "N", &cameras_,
                     prefix + "Have N of each camera, each with its own identity");
    options.List("--source", "[NODE=]PATH", &setup_.sources,
                 prefix + "Show a PNG or JPEG file, a folder of them, or a video file",
                 /*split=*/false);
    options.Flag("--realtime", &setup_.realtime,
                 prefix + "Deliver frames at the frame rate, with the real clock's timestamps");
    options.List(
        "--fault", "[NODE=]SPEC", &setup_.faults,
        prefix +
            "Misbehave: IOCTL=ERRNO[@WHEN]; IOCTL:FIELD=VALUE[@WHEN]; unplug, stall[=SECONDS], "
            "drop, short or error[@WHEN]; stride=BYTES; sizes=stepwise; "
            "intervals=stepwise|continuous; control:NAME=ERRNO|read-only. WHEN is N, N+, N-M or "
            "%N");
  }

  bool any_given() const {
    return !cameras_.empty() || !setup_.sources.empty() || !setup_.faults.empty() ||
           setup_.realtime;
  }

  absl::StatusOr<MockSetup> Setup(const Words& paths) const {
    MockSetup setup = setup_;
    setup.paths = paths;
    if (!cameras_.empty() && (!absl::SimpleAtoi(cameras_, &setup.cameras) || setup.cameras == 0)) {
      return absl::InvalidArgumentError("--cameras takes a number from 1 up, not " +
                                        Printable(cameras_));
    }
    return setup;
  }

 private:
  MockSetup setup_;
  std::string cameras_;
};

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_MOCK_OPTIONS_H_
