#include "live/drive/call_order.h"

#include <gtest/gtest.h>

#include "absl/strings/str_join.h"
#include "schema/print/text.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape {
namespace {

// The names of the ioctls, in the order in which they are to be made.
std::string OrderOf(const std::string& calls) {
  std::vector<std::string> names;
  CallOrder order([&](const pb::Event& call) {
    if (call.has_ioctl()) names.push_back(CallName(call).substr(sizeof("VIDIOC")));
  });
  const pb::Trace trace = ParseTraceDsl("open /dev/video0\n" + calls);
  for (const pb::Event& event : trace.events()) order.Add(event);
  order.Finish();
  return absl::StrJoin(names, " ");
}

TEST(CallOrder, ACallComesBeforeTheOneThatItWoke) {
  EXPECT_EQ(OrderOf("thread=1 DQEVENT\nthread=1 G_CTRL\nthread=2 began=-50 S_CTRL"),
            "S_CTRL DQEVENT G_CTRL");
}

TEST(CallOrder, ACallThatBeganLaterStays) {
  EXPECT_EQ(OrderOf("thread=1 DQEVENT\nthread=1 G_CTRL\nthread=2 S_CTRL"), "DQEVENT G_CTRL S_CTRL");
}

TEST(CallOrder, EachThreadKeepsItsOrder) {
  EXPECT_EQ(OrderOf("thread=1 DQEVENT\nthread=2 G_CTRL\nthread=2 began=-50 S_CTRL"),
            "DQEVENT G_CTRL S_CTRL");
}

TEST(CallOrder, AStopComesFirstOnlyIfItEndedTheWait) {
  const std::string stop = "\nthread=2 began=-50 STREAMOFF type=VIDEO_CAPTURE";
  EXPECT_EQ(OrderOf("thread=1 DQBUF type=VIDEO_CAPTURE !EINVAL" + stop), "STREAMOFF DQBUF");
  EXPECT_EQ(OrderOf("thread=1 DQBUF type=VIDEO_CAPTURE" + stop), "DQBUF STREAMOFF");
}

}  // namespace
}  // namespace v4l2tape
