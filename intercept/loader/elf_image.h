// Maps a static 64-bit program into this process, as the kernel would.

#ifndef V4L2_TAPE_INTERCEPT_LOADER_ELF_IMAGE_H_
#define V4L2_TAPE_INTERCEPT_LOADER_ELF_IMAGE_H_

#include <elf.h>

#include <cstdint>

namespace v4l2tape::preload {

struct ElfImage {
  // A position-independent program is put below this address, where fixed ones are too.
  static constexpr uint64_t kEndOfLowAddresses = uint64_t{1} << 37;

  // Returns null, or the reason for a failure. `random` places a position-independent program.
  const char* Map(int fd, uint64_t random);

  uint64_t entry = 0;
  uint64_t segments = 0;  // The address of the program headers.
  uint64_t segment_count = 0;
  uint64_t code_begin = UINT64_MAX;
  uint64_t code_end = 0;
};

// Applies the relative relocations of an image that is mapped `base` bytes above its own addresses.
// It uses no data that needs relocating itself.
void Relocate(uint64_t base, const Elf64_Dyn* dynamic);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_LOADER_ELF_IMAGE_H_
