// Safe access to memory that the program has named, and scratch memory that is not on its stack.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_MEMORY_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_MEMORY_H_

#include <cstddef>
#include <cstdint>

namespace v4l2tape::preload {

// How many bytes from `address` on can be read without a fault, up to `size`.
size_t ReadableBytes(uint64_t address, size_t size);

// Whether the whole range can be written without a fault.
bool IsWritable(uint64_t address, size_t size);

// Whether the first byte of `text` is readable. Each thread caches the last readable page, and
// assumes that it is still mapped.
bool IsReadableText(const char* text);

// A memcpy that sanitizers do not intercept. Copying a call's argument may read past the end of the
// object that the program passed.
void CopyUnchecked(void* to, const void* from, size_t size);

// The same for one integer, which need not be aligned.
template <typename Integer>
Integer LoadUnchecked(const void* from) {
  Integer value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

// Whether the program runs under valgrind, which tracks every byte that is written. Another process
// must not write to the program's memory then: valgrind would still take it for undefined.
bool IsMemoryTracked();

// A temporary buffer, taken on first use. It is safe in signal handlers. Do not hold one across an
// exec, because the child of a vfork would never give it back.
class Scratch {
 public:
  static constexpr size_t kSize = 16 << 10;

  Scratch() = default;
  Scratch(const Scratch&) = delete;
  ~Scratch() {
    if (bytes_ != nullptr) Release();
  }

  // Null if there is no memory.
  char* bytes();

 private:
  void Release();

  char* bytes_ = nullptr;
  int pool_index_ = -1;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_MEMORY_H_
