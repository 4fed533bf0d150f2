// The memory through which the fuzzer has the executor in a guest make system calls.

#ifndef V4L2_TAPE_FUZZ_GUEST_SHARED_MEMORY_H_
#define V4L2_TAPE_FUZZ_GUEST_SHARED_MEMORY_H_

#include <sys/mman.h>

#include <atomic>
#include <cstddef>

#include "fuzz/guest/coverage_area.h"
#include "live/calls/system_call.h"

namespace v4l2tape::fuzz {

struct SharedMemory {
  // A power of two, as a PCI device needs.
  static constexpr size_t kSize = 32 << 20;
  // Change it with this layout, or with the meaning of a SystemCall.
  static constexpr uint32_t kVersion = 1;

  // Both sides map it at one address, so that a pointer in an argument needs no translation.
  // Returns null and sets errno on failure.
  static SharedMemory* Map(int fd) {
    constexpr uintptr_t kAddress = uintptr_t{1} << 37;
    void* const memory =
        mmap(reinterpret_cast<void*>(kAddress),  // NOLINT(performance-*)
             kSize, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED_NOREPLACE, fd, 0);
    return memory == MAP_FAILED ? nullptr : static_cast<SharedMemory*>(memory);
  }

  coverage_area coverage;  // The guest's module expects it first.

  // The executor sets it to kVersion when it is ready.
  std::atomic<uint32_t> version;
  // The fuzzer sets it when a call hangs. The executor prints that call's stack, and clears it.
  std::atomic<bool> stack_wanted;

  // The fuzzer writes `call` and increments `asked`. The executor writes `result`, and then sets
  // `answered` to the same number.
  alignas(64) std::atomic<uint32_t> asked;
  SystemCall call;
  alignas(64) std::atomic<uint32_t> answered;
  int64_t result;

  alignas(64) char arguments[24 << 20];
};

static_assert(sizeof(SharedMemory) <= SharedMemory::kSize);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_GUEST_SHARED_MEMORY_H_
