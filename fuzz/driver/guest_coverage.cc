#include "fuzz/driver/guest_coverage.h"

#include <algorithm>
#include <cstring>

namespace v4l2tape::fuzz {

void GuestCoverage::StartInput(bool compare) {
  if (area_.round >= UINT8_MAX) {
    memset(area_.last_round_at, 0, sizeof area_.last_round_at);
    area_.round = 0;
  }
  ++area_.round;
  area_.block_count = taken_ = 0;
  area_.comparison_count = 0;
  area_.comparing = compare ? 1 : 0;
}

void GuestCoverage::StartCall() {
  if (area_.comparing == 0) return;
  memset(area_.comparisons_at, 0, sizeof area_.comparisons_at);
  area_.comparison_count = 0;
}

std::span<const uintptr_t> GuestCoverage::Addresses() {
  const uint32_t end = std::clamp<uint32_t>(__atomic_load_n(&area_.block_count, __ATOMIC_ACQUIRE),
                                            taken_, COVERAGE_MOST_BLOCKS);
  addresses_.assign(area_.blocks + taken_, area_.blocks + end);
  taken_ = end;
  return addresses_;
}

Comparisons GuestCoverage::Compared() const {
  Comparisons compared;
  const uint32_t count = std::min<uint32_t>(area_.comparison_count, COVERAGE_MOST_COMPARISONS);
  for (const auto& operands : std::span(area_.comparisons, count))
    compared.emplace(operands[0], operands[1]);
  return compared;
}

}  // namespace v4l2tape::fuzz
