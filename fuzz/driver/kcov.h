// Collects the kernel code coverage of the calling thread with KCOV. Work in other threads is not
// covered.

#ifndef V4L2_TAPE_FUZZ_DRIVER_KCOV_H_
#define V4L2_TAPE_FUZZ_DRIVER_KCOV_H_

#include <memory>

#include "base/file.h"
#include "fuzz/driver/coverage.h"

namespace v4l2tape::fuzz {

class Kcov : public Coverage {
 public:
  static absl::StatusOr<std::unique_ptr<Coverage>> Open();

  void StartCall() override;
  std::span<const uintptr_t> Addresses() override;
  bool GivesPaths() const override { return true; }

 private:
  UniqueFd fd_;
  Mapping area_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_KCOV_H_
