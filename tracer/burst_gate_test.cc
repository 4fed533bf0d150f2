#include "tracer/burst_gate.h"

#include "gtest/gtest.h"

namespace v4l2tape {
namespace {

constexpr Nanos kLookInterval = 20 * kMillisecond;

TEST(BurstGate, WaitsUntilTheBurstEnds) {
  BurstGate gate;
  gate.NoteEmptied(kSecond, UINT32_MAX - 10);
  EXPECT_TRUE(gate.ShouldWait(kSecond + kLookInterval, 1000));
  EXPECT_TRUE(gate.ShouldWait(kSecond + 2 * kLookInterval, 2000));
  EXPECT_FALSE(gate.ShouldWait(kSecond + 3 * kLookInterval, 2000));
}

TEST(BurstGate, DoesNotWaitForABurstThatNeverEnds) {
  BurstGate gate;
  gate.NoteEmptied(kSecond, 0);
  uint32_t looks = 1;
  while (gate.ShouldWait(kSecond + looks * kLookInterval, looks * 1000)) ++looks;
  EXPECT_EQ(looks * kLookInterval, BurstGate::kLongestDelay);
}

}  // namespace
}  // namespace v4l2tape
