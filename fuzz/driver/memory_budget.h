// Finds the calls that could take too much memory. A driver may legally grant gigabytes of buffers,
// and the fuzzer keeps all the data that each call points to.

#ifndef V4L2_TAPE_FUZZ_DRIVER_MEMORY_BUDGET_H_
#define V4L2_TAPE_FUZZ_DRIVER_MEMORY_BUDGET_H_

#include "live/kernel.h"
#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

// One for each run of an input.
class MemoryBudget {
 public:
  explicit MemoryBudget(Kernel& kernel) : kernel_(&kernel) {}

  // Whether the call may be made.
  bool Admit(const pb::Event& call);

  // Learns the size of frames from a call that was made.
  void Follow(const pb::Event& answered);

 private:
  uint64_t BuffersGranted(const pb::Event& call, uint64_t count) const;
  void NotePicture(uint64_t width, uint64_t height);

  Kernel* kernel_;
  uint64_t largest_frame_ = 1 << 20;
  uint64_t created_ = 0;   // The bytes that VIDIOC_CREATE_BUFS may have added.
  uint64_t answered_ = 0;  // The size of the calls so far, with their answers.
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_MEMORY_BUDGET_H_
