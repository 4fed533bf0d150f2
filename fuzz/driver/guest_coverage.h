// The coverage that a guest's module collects from every thread. See fuzz/guest/module.c.

#ifndef V4L2_TAPE_FUZZ_DRIVER_GUEST_COVERAGE_H_
#define V4L2_TAPE_FUZZ_DRIVER_GUEST_COVERAGE_H_

#include "fuzz/driver/coverage.h"
#include "fuzz/guest/coverage_area.h"

namespace v4l2tape::fuzz {

class GuestCoverage : public Coverage {
 public:
  explicit GuestCoverage(coverage_area& area) : area_(area) {}

  void StartInput(bool compare) override;
  void StartCall() override;
  // It also gives the blocks that ran between two calls.
  std::span<const uintptr_t> Addresses() override;
  bool GivesPaths() const override { return false; }
  bool GivesComparisons() const override { return true; }
  Comparisons Compared() const override;

 private:
  coverage_area& area_;
  uint32_t taken_ = 0;
  std::vector<uintptr_t> addresses_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_GUEST_COVERAGE_H_
