#include "differ/stream_timing.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <random>

namespace v4l2tape {
namespace stream_timing_test {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr double kClockOffset = 5000;  // The driver's clock began before the trace's.

// A camera with a clock, and a program that has four buffers and takes `work` seconds for a frame.
struct Simulation {
  ObservedStream Run() const {
    std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): the test must repeat.
    ObservedStream stream;
    std::vector<double> queued(4, 0);
    double program = 0;
    for (uint32_t tick = 0; queued.size() < 4 + frames; ++tick) {
      const double ready =
          (tick + 1) * period + most_delay * static_cast<double>(random() % 100) / 100;
      const double offered = queued[queued.size() - 4];
      if (offered > ready || (drop_every != 0 && tick % drop_every == 1)) continue;
      const double dequeued = std::max(program, ready);
      stream.timing.Add({tick, ready + kClockOffset, offered, dequeued, dequeued - program + 1e-5},
                        tick == 0);
      queued.push_back(program = dequeued + work);
    }
    return stream;
  }

  double period = 1.0 / 30;
  double work = 0.001;
  double most_delay = 0.004;
  uint32_t drop_every = 0;
  size_t frames = 30;
};

// A stream whose frames are dequeued at once. Each interval is in milliseconds, with its rise in
// the sequence number.
ObservedStream StreamOf(const std::vector<std::pair<double, uint32_t>>& intervals) {
  ObservedStream stream;
  TimedFrame frame{.waited = 1};
  stream.timing.Add(frame, true);
  for (const auto& [milliseconds, advance] : intervals) {
    frame.sequence += advance;
    frame.dequeued = frame.timestamp += milliseconds / 1000;
    stream.timing.Add(frame, false);
  }
  return stream;
}

std::vector<std::string> Verdicts(const ObservedStream& before, const ObservedStream& after) {
  std::vector<std::string> lines;
  for (const TimingDifference& each : CompareStreams(before, after))
    lines.push_back((each.is_certain ? "" : "perhaps ") + each.subject);
  return lines;
}

std::vector<std::string> Verdicts(const ObservedStream& after) {
  const std::vector<std::string> forwards = Verdicts(Simulation().Run(), after);
  EXPECT_EQ(Verdicts(after, Simulation().Run()), forwards);
  return forwards;
}

TEST(StreamTiming, AHalvedRateIsAChangeAlsoOnABusyMachine) {
  EXPECT_THAT(Verdicts(Simulation{.period = 1.0 / 15}.Run()), ElementsAre("frame rate"));
  EXPECT_THAT(Verdicts(Simulation{.period = 1.0 / 15, .most_delay = 0.025}.Run()),
              ElementsAre("frame rate"));
  EXPECT_THAT(Verdicts(Simulation{.most_delay = 0.025}.Run()), IsEmpty());
}

TEST(StreamTiming, FramesDroppedWithABufferQueuedAreAChange) {
  for (const uint32_t every : {2, 5, 8})
    EXPECT_THAT(Verdicts(Simulation{.drop_every = every}.Run()), ElementsAre("dropped frames"));
  EXPECT_THAT(Verdicts(Simulation{.drop_every = 10, .frames = 5000}.Run()),
              ElementsAre("dropped frames"));
}

TEST(StreamTiming, FramesDroppedBecauseTheProgramIsSlowAreNot) {
  for (const size_t frames : {30, 5000}) {
    for (const double work : {0.05, 0.0667, 0.25}) {
      EXPECT_THAT(Verdicts(Simulation{.work = work, .frames = frames}.Run()),
                  ElementsAre("perhaps dropped frames"));
    }
  }
}

TEST(StreamTiming, PausesOfTheMachineAreNot) {
  std::vector<std::pair<double, uint32_t>> intervals(24, {33.3, 1});
  intervals.insert(intervals.begin() + 9, {{78, 2}, {22, 1}, {146, 4}, {21, 1}, {95, 3}});
  EXPECT_THAT(Verdicts(StreamOf(intervals)), ElementsAre("perhaps dropped frames"));
}

// The intervals are those of uvcvideo with an emulated camera, on a busy machine.
TEST(StreamTiming, AnIrregularRateIsAChangeOnlyIfTheDriverReportsIt) {
  std::vector<std::pair<double, uint32_t>> intervals;
  for (const double each : {203, 169, 96, 171, 157, 78,  164, 139, 141, 183,
                            265, 157, 95, 144, 142, 185, 93,  171, 214, 207}) {
    intervals.emplace_back(each, 1);
  }
  ObservedStream slow = StreamOf(intervals);
  ObservedStream fast = Simulation().Run();
  slow.reported_interval = fast.reported_interval = 1.0 / 30;
  EXPECT_THAT(Verdicts(fast, slow), ElementsAre("perhaps frame rate"));
  slow.reported_interval = 1.0 / 15;
  EXPECT_THAT(Verdicts(fast, slow), ElementsAre("frame rate"));
}

// As above, with a camera that marks every seventh frame bad.
TEST(StreamTiming, IrregularGapsAreAChangeIfTheDriverCountsFrames) {
  std::vector<std::pair<double, uint32_t>> intervals;
  for (const double each : {172, 199, 225, 172, 271, 372, 109, 136, 257, 205, 252, 322,
                            135, 507, 439, 267, 363, 569, 260, 305, 129, 240, 262, 446}) {
    intervals.emplace_back(each, intervals.size() % 6 == 5 ? 2 : 1);
  }
  ObservedStream dropping = StreamOf(intervals);
  dropping.reported_interval = 1.0 / 30;
  EXPECT_THAT(Verdicts(dropping), ElementsAre("perhaps frame rate", "dropped frames"));
}

TEST(StreamTiming, ARepeatedSequenceNumberDoesNotRaiseTheRate) {
  std::vector<std::pair<double, uint32_t>> intervals;
  for (int i = 0; i < 15; ++i) intervals.insert(intervals.end(), {{13, 0}, {20.3, 1}});
  EXPECT_THAT(Verdicts(StreamOf(intervals)), IsEmpty());
}

}  // namespace stream_timing_test
}  // namespace v4l2tape
