// Finds bug reports in the kernel log: KASAN, UBSAN, WARN, oops, lockups and hung tasks.

#ifndef V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_
#define V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_

#include <optional>
#include <string>
#include <vector>

#include "live/kernel.h"

namespace v4l2tape::fuzz {

struct Symptom {
  std::string title;  // Identifies the bug: it is the same each time that the bug occurs.
  std::string report;
};

// Returns the reports in text from /dev/kmsg, dmesg or a console. Each report extends to the start
// of the next.
std::vector<Symptom> ReportsIn(const std::string& log);

// Whether the kernel cannot be expected to go on after this report.
bool IsFatal(const Symptom& report);

// The symptom of a call that did not return.
Symptom HangIn(const std::string& call, const std::string& details);

class KernelLog {
 public:
  // Opens /dev/kmsg, positioned at the end of the log.
  static absl::StatusOr<KernelLog> Open(Kernel& kernel);

  // Returns the lines logged since the last Read or Skip.
  std::string Read();
  void Skip();

  // Resets the kernel's WARN_ONCE state, so that a warning that has been printed can be printed
  // again.
  void Rearm();

 private:
  KernelLog(Kernel& kernel, KernelFd fd) : kernel_(&kernel), fd_(std::move(fd)) {}

  Kernel* kernel_;
  KernelFd fd_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_
