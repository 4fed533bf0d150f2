// The kernel of a virtual machine that runs fuzz-executor. A process can have one at a time.

#ifndef V4L2_TAPE_FUZZ_DRIVER_GUEST_H_
#define V4L2_TAPE_FUZZ_DRIVER_GUEST_H_

#include <memory>
#include <string>
#include <vector>

#include "fuzz/driver/kernel_log.h"
#include "fuzz/driver/qemu.h"
#include "fuzz/guest/shared_memory.h"
#include "live/kernel.h"

namespace v4l2tape::fuzz {

class Guest : public Kernel {
 public:
  // Runs QEMU with the shell command `command`. With no `snapshot`, the guest boots and one is
  // made. A call that takes longer than `hang_limit` loses the guest.
  static absl::StatusOr<std::unique_ptr<Guest>> Start(const std::string& command,
                                                      const std::string& snapshot,
                                                      Nanos hang_limit);
  ~Guest() override;

  // A path that other processes can read while this object exists.
  const std::string& snapshot() const { return snapshot_; }

  // Goes back to the snapshot. No descriptor, mapping or block of the guest's may be left.
  absl::Status Restore();

  // Ends QEMU. The guest is lost until Restore.
  void Stop();

  // Whether the guest has crashed or hung. Until Restore, each call then gives ENODEV.
  bool lost() const { return lost_; }

  // Explains a lost guest from what it has printed since MarkConsole. `doing` names the call.
  std::vector<Symptom> ExplainLoss(const std::string& doing);
  void MarkConsole() { console_mark_ = qemu_->ConsoleSize(); }

  coverage_area& coverage() { return shared_->coverage; }

  pb::Uname Uname();
  // The V4L2 and media nodes in /dev, and their names in /sys.
  std::vector<pb::File> Files();

  int64_t Make(const SystemCall& call) override;
  Block Allocate(size_t size) override;
  bool SharesAllMemory() const override { return false; }

 private:
  absl::Status Boot();
  bool AwaitAnswer(uint32_t number);

  std::string command_;
  std::string snapshot_;
  Nanos hang_limit_ = 0;
  MemoryFile own_snapshot_;
  MemoryFile memory_;
  SharedMemory* shared_ = nullptr;
  std::unique_ptr<Qemu> qemu_;
  bool lost_ = false;
  size_t console_mark_ = 0;
  // Blocks are cut from `arguments` one after another, and from its start again when none is left.
  size_t used_ = 0;
  size_t blocks_ = 0;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_GUEST_H_
