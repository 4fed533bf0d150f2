// Random choices that depend only on the seed. The standard distributions are avoided, because
// their results differ between standard libraries.

#ifndef V4L2_TAPE_FUZZ_RANDOM_H_
#define V4L2_TAPE_FUZZ_RANDOM_H_

#include <cstdint>
#include <iterator>
#include <numeric>
#include <optional>
#include <random>
#include <vector>

namespace v4l2tape::fuzz {

class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Bits() { return engine_(); }

  // Returns a number in [0, bound), or 0 if `bound` is 0.
  uint64_t Below(uint64_t bound) { return bound == 0 ? 0 : engine_() % bound; }
  int Index(int size) { return static_cast<int>(Below(size)); }
  bool Chance(int percent) { return Index(100) < percent; }

  // `choices` must not be empty.
  template <typename Range>
  auto& Pick(Range& choices) {
    return *std::next(std::begin(choices), Below(std::size(choices)));
  }

  template <typename Range>
  void Shuffle(Range& items) {
    for (size_t left = std::size(items); left > 1; --left)
      std::swap(items[left - 1], items[Below(left)]);
  }

  // Returns an index with a probability proportional to its weight, or nullopt if all weights are
  // 0.
  std::optional<int> Weighted(const std::vector<uint64_t>& weights) {
    uint64_t lot = Below(std::accumulate(weights.begin(), weights.end(), uint64_t{0}));
    for (size_t i = 0; i < weights.size(); lot -= weights[i++]) {
      if (lot < weights[i]) return static_cast<int>(i);
    }
    return std::nullopt;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_RANDOM_H_
