// Passes calls on to a kernel, and gives chosen ones the timings that make them race. See
// live/calls/caller.h.

#ifndef V4L2_TAPE_FUZZ_DRIVER_RACING_KERNEL_H_
#define V4L2_TAPE_FUZZ_DRIVER_RACING_KERNEL_H_

#include <utility>
#include <vector>

#include "live/kernel.h"

namespace v4l2tape::fuzz {

class RacingKernel : public Kernel {
 public:
  explicit RacingKernel(Kernel& kernel) : kernel_(kernel) {}

  void HoldNext(Nanos head_start) {
    timing_ = SystemCall::kHeld;
    head_start_ = head_start;
  }
  void RaceNext() { timing_ = SystemCall::kRacing; }

  // Waits for the held call, and frees its memory.
  void Join() {
    if (std::exchange(holding_, false)) kernel_.Call(SystemCall::kJoin);
    blocks_.clear();
  }

  // Says that the blocks given out so far are of no use to a later call.
  void EndCall() {
    if (!holding_) blocks_.clear();
  }

  int64_t Make(const SystemCall& call) override {
    SystemCall timed = call;
    timed.timing = std::exchange(timing_, SystemCall::kAlone);
    timed.head_start_ns = head_start_;
    holding_ |= timed.timing == SystemCall::kHeld;
    return kernel_.Make(timed);
  }

  Block Allocate(size_t size) override { return blocks_.emplace_back(kernel_.Allocate(size)); }
  bool SharesAllMemory() const override { return kernel_.SharesAllMemory(); }

 private:
  Kernel& kernel_;
  SystemCall::Timing timing_ = SystemCall::kAlone;
  Nanos head_start_ = 0;
  bool holding_ = false;
  // The argument of a held call must outlive the code that asked for the call.
  std::vector<Block> blocks_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_RACING_KERNEL_H_
