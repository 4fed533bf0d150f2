#include "tracer/setup_keeper.h"

#include <gtest/gtest.h>

#include "schema/abi/events.h"

namespace v4l2tape {
namespace {

pb::Event CallOf(api::Ioctl name, int64_t time) {
  pb::Event event;
  event.set_time_ns(time);
  event.set_device("/dev/video0");
  event.mutable_ioctl()->set_name(name);
  return event;
}

TEST(SetupKeeper, StaysSmallAndKeepsTheFirstAndLastOfEachSort) {
  constexpr int kRounds = 50000;
  SetupKeeper keeper;
  keeper.Add(CallOf(api::VIDIOC_QUERYCAP, 0));
  for (int i = 0; i < kRounds; ++i) {
    keeper.Add(CallOf(api::VIDIOC_DQBUF, i));
    keeper.Add(CallOf(i == 20000 || i == 20001 ? api::VIDIOC_S_FMT : api::VIDIOC_S_CTRL, i));
  }
  std::map<api::Ioctl, std::set<int64_t>> times;
  uint64_t calls = 0;
  bool changes_dropped = false;
  keeper.ForEach([&](const pb::Event& event) {
    calls += event.has_gap() ? event.gap().calls() : 1;
    changes_dropped |= event.has_gap() && !event.gap().only_traffic();
    times[event.ioctl().name()].insert(event.time_ns());
  });
  EXPECT_EQ(calls, 2U * kRounds + 1);
  EXPECT_TRUE(changes_dropped);
  EXPECT_EQ(times[api::VIDIOC_QUERYCAP].size(), 1U);
  EXPECT_TRUE(times[api::VIDIOC_DQBUF].empty());
  EXPECT_EQ(times[api::VIDIOC_S_FMT], (std::set<int64_t>{20000, 20001}));
  EXPECT_LT(times[api::VIDIOC_S_CTRL].size(), 16000U);
  EXPECT_EQ(*times[api::VIDIOC_S_CTRL].begin(), 0);
  EXPECT_EQ(*times[api::VIDIOC_S_CTRL].rbegin(), kRounds - 1);
}

}  // namespace
}  // namespace v4l2tape
