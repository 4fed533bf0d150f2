// The kernel code that this thread runs, from KCOV. Work in other threads is not seen.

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

  // The addresses since the last Reset, in order.
  std::span<const uintptr_t> Addresses() const;

  // "vivid 1a2b": the module and the offset, which hold from one boot to the next.
  std::string Locate(uintptr_t address) const;

 private:
  UniqueFd fd_;
  Mapping area_;
  std::map<uintptr_t, std::pair<std::string, uintptr_t>> modules_;  // With their sizes.
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_KCOV_H_
