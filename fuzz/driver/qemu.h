// A QEMU process that shares memory with this one, and whose state can be saved.

#ifndef V4L2_TAPE_FUZZ_DRIVER_QEMU_H_
#define V4L2_TAPE_FUZZ_DRIVER_QEMU_H_

#include <sys/types.h>

#include <memory>
#include <string>

#include "fuzz/fuzz_input.h"

namespace v4l2tape::fuzz {

class Qemu {
 public:
  // `command` is a shell command, to which this appends the options for the shared memory, a serial
  // console and a monitor. The machine boots, or goes on from the file `snapshot` if one is named.
  static absl::StatusOr<std::unique_ptr<Qemu>> Start(const std::string& command,
                                                     const MemoryFile& shared, size_t shared_size,
                                                     const std::string& snapshot);
  ~Qemu();

  absl::Status Save(const std::string& snapshot);
  bool HasEnded();
  // Waits for a snapshot to load. Fails if QEMU has ended, or has stopped the guest on an error.
  absl::Status AwaitRunning();

  // What the guest and QEMU have printed, from the byte `start` on.
  std::string Console(size_t start = 0) const;
  size_t ConsoleSize() const;

  // An error that quotes the end of the console.
  absl::Status Failure(const std::string& what) const;

 private:
  // Sends a line to the monitor, and returns what it prints up to its next prompt.
  absl::StatusOr<std::string> Ask(const std::string& line);

  pid_t pid_ = -1;
  UniqueFd monitor_;
  MemoryFile console_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_QEMU_H_
