// The settings that `v4l2-tape fuzz-driver` passes to its libFuzzer program. They are passed in
// environment variables, so that the workers of -jobs, -fork and -merge inherit them.

#ifndef V4L2_TAPE_FUZZ_DRIVER_SETUP_H_
#define V4L2_TAPE_FUZZ_DRIVER_SETUP_H_

#include <string>
#include <vector>

#include "base/clock.h"

namespace v4l2tape::fuzz {

struct Setup {
  static Setup FromEnvironment();
  void Export() const;
  Nanos hang_limit() const { return static_cast<Nanos>(hang_seconds * kSecond); }

  std::vector<std::string> devices;  // V4L2_TAPE_DEVICES
  std::vector<std::string> allowed;  // V4L2_TAPE_ALLOW
  std::vector<std::string> ignored;  // V4L2_TAPE_IGNORE: RULE, or RULE:IOCTL.
  std::string findings;              // V4L2_TAPE_FINDINGS. Without it, a finding aborts.
  double hang_seconds = 10;          // V4L2_TAPE_TIMEOUT
  std::string guest;     // V4L2_TAPE_GUEST: the QEMU command. Without it, this machine is fuzzed.
  std::string snapshot;  // V4L2_TAPE_SNAPSHOT. Without it, each worker boots its guest.
  bool triage_only = false;  // V4L2_TAPE_TRIAGE_ONLY: finish the findings, and do not fuzz.
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_SETUP_H_
