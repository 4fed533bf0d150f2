// Collects the kernel code coverage of the calling thread with KCOV. Work in other threads is not
// covered.

#ifndef V4L2_TAPE_FUZZ_DRIVER_KCOV_H_
#define V4L2_TAPE_FUZZ_DRIVER_KCOV_H_

#include <cstdint>
#include <map>
#include <span>
#include <string>

#include "base/file.h"

namespace v4l2tape::fuzz {

class Kcov {
 public:
  static absl::StatusOr<Kcov> Open();

  void Reset();

  // Returns the kernel addresses executed since the last Reset, in order.
  std::span<const uintptr_t> Addresses() const;

  // Returns the module and the offset in it, such as "vivid 1a2b", which stay the same across
  // boots. An address outside any module is returned unchanged, after "vmlinux".
  std::string Locate(uintptr_t address) const;

 private:
  UniqueFd fd_;
  Mapping area_;
  // The name and size of each module, keyed by its load address.
  std::map<uintptr_t, std::pair<std::string, uintptr_t>> modules_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_KCOV_H_
