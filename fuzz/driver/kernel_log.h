// Finds the kernel's own reports of a fault: KASAN, WARN, oops and their like.

#ifndef V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_
#define V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_

#include <optional>
#include <string>
#include <vector>

#include "base/file.h"

namespace v4l2tape::fuzz {

struct Symptom {
  std::string title;  // The same each time that this fault shows.
  std::string report;
};

// In text from /dev/kmsg, dmesg or a console. Each report runs up to the next.
std::vector<Symptom> ReportsIn(const std::string& log);

class KernelLog {
 public:
  // It starts at the end of the log.
  static absl::StatusOr<KernelLog> Open();

  // The lines since the last call.
  std::string Read();
  void Skip();

  // Lets a warning that has fired once fire again.
  static void Rearm();

 private:
  explicit KernelLog(UniqueFd fd) : fd_(std::move(fd)) {}

  UniqueFd fd_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_KERNEL_LOG_H_
