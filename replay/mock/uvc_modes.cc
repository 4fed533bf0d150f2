#include "replay/mock/uvc_modes.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

namespace v4l2tape::mock {
namespace {

// UVC counts time in units of 100 ns.
constexpr uint64_t kTicksPerSecond = 10'000'000;

// An interval that is invalid or too long for 32 bits counts as the longest.
uint32_t Ticks(const api::Fract& interval) {
  if (interval.denominator() == 0) return UINT32_MAX;
  return std::min<uint64_t>(interval.numerator() * kTicksPerSecond / interval.denominator(),
                            UINT32_MAX);
}

// The short fraction that the kernel reports for a number of ticks. It follows the continued
// fraction for at most 8 terms, and stops before a term of 333 or more.
api::Fract ReportedFraction(uint32_t ticks) {
  uint64_t top = ticks;
  uint64_t bottom = kTicksPerSecond;
  uint64_t numerators[2] = {0, 1};
  uint64_t denominators[2] = {1, 0};
  for (int terms = 0; terms < 8 && bottom != 0; ++terms) {
    const uint64_t term = top / bottom;
    if (term >= 333 && terms >= 2) break;
    numerators[0] = std::exchange(numerators[1], term * numerators[1] + numerators[0]);
    denominators[0] = std::exchange(denominators[1], term * denominators[1] + denominators[0]);
    if (term >= 333) break;
    top = std::exchange(bottom, top % bottom);
  }
  api::Fract fraction;
  fraction.set_numerator(numerators[1]);
  fraction.set_denominator(denominators[1]);
  return fraction;
}

}  // namespace

bool ChooseUvcSize(const std::vector<api::Frmsizeenum>& sizes, Image* image) {
  if (sizes.empty() || !sizes[0].has_discrete()) return false;
  const uint64_t width = image->width & UINT16_MAX;
  const uint64_t height = image->height & UINT16_MAX;
  const auto distance = [&](const api::Frmsizeenum& size) {
    const uint64_t w = size.discrete().width();
    const uint64_t h = size.discrete().height();
    return w * h + width * height - 2 * std::min(w, width) * std::min(h, height);
  };
  const api::FrmsizeDiscrete& best =
      std::min_element(sizes.begin(), sizes.end(), [&](const auto& a, const auto& b) {
        return distance(a) < distance(b);
      })->discrete();
  if (best.width() - 1 >= UINT16_MAX || best.height() - 1 >= UINT16_MAX) return false;
  image->width = best.width();
  image->height = best.height();
  return true;
}

api::Fract NearestUvcInterval(const std::vector<api::Frmivalenum>& listed,
                              const api::Fract& asked) {
  const uint32_t wanted = Ticks(asked);
  if (listed[0].has_stepwise()) {
    const api::FrmivalStepwise& range = listed[0].stepwise();
    const uint32_t least = Ticks(range.min());
    const uint32_t step = std::max(Ticks(range.step()), 1U);
    // As in the driver, a request well below the range wraps round, and may come out below it too.
    // The camera then falls back to its fastest rate.
    const uint32_t ticks = least + (wanted - least + step / 2) / step * step;
    if (ticks >= Ticks(range.max())) return range.max();
    return ticks <= least ? range.min() : ReportedFraction(ticks);
  }
  // The driver takes the list to be in order, and stops once the distance grows.
  const auto distance = [&](size_t index) {
    return std::abs(int64_t{Ticks(listed[index].discrete())} - wanted);
  };
  size_t best = 0;
  while (best + 1 < listed.size() && distance(best + 1) <= distance(best)) ++best;
  return listed[best].discrete();
}

}  // namespace v4l2tape::mock
