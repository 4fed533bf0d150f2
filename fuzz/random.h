// Random choices that depend on the seed alone, whatever the standard library.

#ifndef V4L2_TAPE_FUZZ_RANDOM_H_
#define V4L2_TAPE_FUZZ_RANDOM_H_

#include <cstdint>
#include <iterator>
#include <random>

namespace v4l2tape::fuzz {

class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Bits() { return engine_(); }

  // 0 if `bound` is.
  uint64_t Below(uint64_t bound) { return bound == 0 ? 0 : engine_() % bound; }
  int Index(int size) { return static_cast<int>(Below(size)); }
  bool Chance(int percent) { return Index(100) < percent; }

  // `choices` must not be empty.
  template <typename Range>
  auto& Pick(Range& choices) {
    return *std::next(std::begin(choices), Below(std::size(choices)));
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_RANDOM_H_
