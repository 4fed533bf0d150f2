// A source of kernel code coverage.

#ifndef V4L2_TAPE_FUZZ_DRIVER_COVERAGE_H_
#define V4L2_TAPE_FUZZ_DRIVER_COVERAGE_H_

#include <cstdint>
#include <span>
#include <vector>

#include "fuzz/hints.h"

namespace v4l2tape::fuzz {

class Coverage {
 public:
  virtual ~Coverage() = default;

  // With `compare`, the operands of comparisons are collected too, where that is possible.
  virtual void StartInput(bool /*compare*/) {}
  virtual void StartCall() = 0;

  // The addresses of the blocks that have run since StartCall.
  virtual std::span<const uintptr_t> Addresses() = 0;
  // Whether Addresses has every block in the order of running, and not only those that are new to
  // the input.
  virtual bool GivesPaths() const = 0;

  virtual bool GivesComparisons() const { return false; }
  // Those made since StartCall.
  virtual Comparisons Compared() const { return {}; }
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_COVERAGE_H_
