#include "live/kernel.h"

#include <gtest/gtest.h>

namespace v4l2tape {
namespace {

// This machine's kernel, reached as a guest's is: through a limited amount of shared memory.
class KernelWithLittleMemory : public Kernel {
 public:
  static constexpr size_t kShared = 2 << 20;

  int64_t Make(const SystemCall& call) override { return Own().Make(call); }
  Block Allocate(size_t size) override { return size > kShared ? nullptr : Own().Allocate(size); }
  bool SharesAllMemory() const override { return false; }
};

TEST(Kernel, AFrameLargerThanTheSharedMemoryIsCopiedWhole) {
  std::string frame(2 * KernelWithLittleMemory::kShared + 5, '\0');
  for (size_t i = 0; i < frame.size(); ++i) frame[i] = static_cast<char>(i % 251);
  std::string buffer(frame.size(), '\0');
  const auto address = reinterpret_cast<uintptr_t>(buffer.data());
  KernelWithLittleMemory kernel;
  kernel.Write(address, frame);
  EXPECT_TRUE(buffer == frame);
  EXPECT_TRUE(kernel.Read(address, frame.size()) == frame);
}

}  // namespace
}  // namespace v4l2tape
