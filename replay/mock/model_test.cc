// The modelled camera, made from a small written trace and called with no server or process.

#include "replay/mock/model.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <poll.h>

#include "schema/file/textproto.h"
#include "schema/limits.h"
#include "schema/print/names.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape::mock {
namespace {

constexpr char kCamera[] = R"(
node /dev/video0 81 0
open /dev/video0
QUERYCAP -> driver=test card=Test capabilities=VIDEO_CAPTURE|STREAMING
ENUM_FMT type=VIDEO_CAPTURE -> pixelformat=GREY
ENUM_FMT type=VIDEO_CAPTURE index=1 !EINVAL
G_FMT type=VIDEO_CAPTURE -> pix.width=64 pix.height=48 pix.pixelformat=GREY pix.field=NONE pix.bytesperline=64 pix.sizeimage=3072
QUERYCTRL id=GAIN -> type=INTEGER minimum=10 maximum=20 step=2 default_value=12
G_CTRL id=GAIN -> value=14
)";

constexpr char kTwoSizes[] = R"(
ENUM_FRAMESIZES pixel_format=GREY -> type=DISCRETE discrete.width=64 discrete.height=48
ENUM_FRAMESIZES pixel_format=GREY index=1 -> type=DISCRETE discrete.width=320 discrete.height=240
ENUM_FRAMESIZES pixel_format=GREY index=2 !EINVAL
)";

class ModelTest : public testing::Test, public CommandMonitor {
 protected:
  Nanos Time() override { return now_; }
  Activity ProgramActivity() override { return Activity::kIdle; }

  void Start(const std::vector<std::string>& faults = {}, const std::string& sizes = kTwoSizes,
             bool realtime = false) {
    const std::string path = testing::TempDir() + "/camera";
    ASSERT_TRUE(WriteTrace(ParseTraceDsl(kCamera + sizes), path).ok());
    model_ = Model::Create({path}, faults, *this, realtime).value();
    const pb::Trace opens = ParseTraceDsl(kOpens);
    for (const pb::Event& open : opens.events()) ASSERT_EQ(Outcome(open), "ok");
  }

  // "ok", "blocks", or the name of the errno. The answer is left in `answer_`.
  std::string Outcome(const pb::Event& event) {
    const std::optional<pb::Event> answer =
        model_->Answer({.event = event, .nonblocking = nonblocking_, .began = now_}).value();
    answer_ = answer.value_or(pb::Event());
    return !answer ? "blocks" : answer->error() == 0 ? "ok" : ErrnoName(answer->error());
  }

  // Takes a line of the trace DSL, which goes to handle 2 unless it starts with "#1".
  std::string Try(const std::string& line) {
    pb::Event event = *ParseTraceDsl(kOpens + line).events().rbegin();
    event.mutable_ioctl()->clear_after();
    return Outcome(event);
  }

  std::string OnQueue(const std::string& name, const std::string& fields = "") {
    return Try(name + " type=VIDEO_CAPTURE" +
               (name.find("STREAM") == std::string::npos ? " memory=MMAP " : " ") + fields);
  }

  void Stream() {
    ASSERT_EQ(OnQueue("REQBUFS", "count=3"), "ok");
    ASSERT_EQ(OnQueue("QBUF", "index=2"), "ok");
    ASSERT_EQ(OnQueue("QBUF", "index=0"), "ok");
    ASSERT_EQ(OnQueue("STREAMON"), "ok");
  }

  uint32_t Poll() {
    pb::Event event;
    pb::Wait::Entry& entry = *event.mutable_wait()->add_entries();
    entry.set_device("/dev/video0");
    entry.set_handle(2);
    entry.set_events(POLLIN);
    EXPECT_EQ(Outcome(event), "ok");
    return answer_.wait().entries(0).ready();
  }

  const api::Argument& given() const { return answer_.ioctl().after(); }

  static constexpr char kOpens[] = "open /dev/video0\nopen /dev/video0\n";
  Nanos now_ = kSecond;
  bool nonblocking_ = false;
  std::unique_ptr<Model> model_;
  pb::Event answer_;
};

TEST_F(ModelTest, GivesTheNearestListedSizeAndKeepsItOnlyWhenSet) {
  Start();
  const std::string asked = " type=VIDEO_CAPTURE pix.width=300 pix.height=250 pix.pixelformat=YUYV";
  for (const auto& [name, kept] : {std::pair("TRY_FMT", 64U), {"S_FMT", 320U}}) {
    ASSERT_EQ(Try(name + asked), "ok");
    EXPECT_EQ(given().format().pix().pixelformat(), api::V4L2_PIX_FMT_GREY);
    EXPECT_EQ(given().format().pix().sizeimage(), 320U * 240);
    ASSERT_EQ(Try("G_FMT type=VIDEO_CAPTURE"), "ok");
    EXPECT_EQ(given().format().pix().width(), kept);
  }
}

TEST_F(ModelTest, RoundsAControlToItsRangeAndStep) {
  Start();
  ASSERT_EQ(Try("G_CTRL id=GAIN"), "ok");
  EXPECT_EQ(given().control().value(), 14);
  for (const auto& [asked, kept] : {std::pair("99", 20), {"-5", 10}, {"15", 16}}) {
    ASSERT_EQ(Try(std::string("S_CTRL id=GAIN value=") + asked), "ok");
    ASSERT_EQ(Try("#1 G_CTRL id=GAIN"), "ok");
    EXPECT_EQ(given().control().value(), kept);
  }
  EXPECT_EQ(Try("G_CTRL id=HUE"), "EINVAL");
}

TEST_F(ModelTest, ReturnsBuffersInTheOrderOfQueueingAndThenBlocks) {
  Start();
  Stream();
  uint32_t sequence = 0;
  for (const uint32_t index : {2, 0}) {
    ASSERT_EQ(OnQueue("DQBUF"), "ok");
    EXPECT_EQ(given().buffer().index(), index);
    EXPECT_EQ(given().buffer().sequence(), sequence++);
    EXPECT_EQ(model_->FrameBytes(answer_.frames(0))->size(), 3072U);
  }
  EXPECT_EQ(OnQueue("DQBUF"), "blocks");
  nonblocking_ = true;
  EXPECT_EQ(OnQueue("DQBUF"), "EAGAIN");
}

TEST_F(ModelTest, RefusesWhatVideobuf2Refuses) {
  Start();
  EXPECT_EQ(OnQueue("STREAMON"), "EINVAL");
  Stream();
  EXPECT_EQ(OnQueue("QBUF", "index=0"), "EINVAL");
  EXPECT_EQ(OnQueue("QBUF", "index=3"), "EINVAL");
  EXPECT_EQ(OnQueue("PREPARE_BUF", "index=1"), "ok");
  EXPECT_EQ(OnQueue("PREPARE_BUF", "index=1"), "EINVAL");
  EXPECT_EQ(OnQueue("REQBUFS", "count=1"), "EBUSY");
  EXPECT_EQ(Try("S_FMT type=VIDEO_CAPTURE"), "EBUSY");
  EXPECT_EQ(OnQueue("STREAMOFF"), "ok");
  EXPECT_EQ(OnQueue("DQBUF"), "EINVAL");
  EXPECT_EQ(OnQueue("PREPARE_BUF", "index=1"), "ok");
  EXPECT_EQ(OnQueue("QBUF", "index=0"), "ok");
}

TEST_F(ModelTest, AQueueBelongsToOneFileUntilItCloses) {
  Start();
  Stream();
  EXPECT_EQ(OnQueue("#1 QBUF", "index=1"), "EBUSY");
  EXPECT_EQ(OnQueue("#1 REQBUFS", "count=1"), "EBUSY");
  model_->Close(2);
  EXPECT_EQ(OnQueue("#1 REQBUFS", "count=1"), "ok");
}

TEST_F(ModelTest, PollGivesAnErrorUntilABufferHasBeenQueued) {
  Start();
  ASSERT_EQ(OnQueue("REQBUFS", "count=1"), "ok");
  ASSERT_EQ(OnQueue("STREAMON"), "ok");
  EXPECT_EQ(Poll(), uint32_t{POLLERR});
  ASSERT_EQ(OnQueue("QBUF"), "ok");
  EXPECT_EQ(Poll(), uint32_t{POLLIN});
  ASSERT_EQ(OnQueue("DQBUF"), "ok");
  EXPECT_EQ(Poll(), 0U);
}

TEST_F(ModelTest, InRealTimeAFrameComesAfterItsInterval) {
  Start({}, kTwoSizes, /*realtime=*/true);
  Stream();
  EXPECT_EQ(OnQueue("DQBUF"), "blocks");
  EXPECT_EQ(model_->WakeTime(true), now_ + kSecond / 30);
  now_ += kSecond / 30;
  EXPECT_EQ(OnQueue("DQBUF"), "ok");
}

TEST_F(ModelTest, AHigherPriorityShutsOutSettingsButNotQueries) {
  Start();
  ASSERT_EQ(Try("S_PRIORITY priority=RECORD"), "ok");
  EXPECT_EQ(Try("#1 S_CTRL id=GAIN value=10"), "EBUSY");
  EXPECT_EQ(OnQueue("#1 REQBUFS", "count=1"), "EBUSY");
  EXPECT_EQ(Try("#1 G_CTRL id=GAIN"), "ok");
  EXPECT_EQ(Try("S_CTRL id=GAIN value=10"), "ok");
}

TEST_F(ModelTest, AFaultComesAtItsCallOrFrame) {
  Start({"VIDIOC_G_CTRL=EIO@2", "unplug@2"});
  for (const char* outcome : {"ok", "EIO", "ok"}) EXPECT_EQ(Try("G_CTRL id=GAIN"), outcome);
  Stream();
  EXPECT_EQ(OnQueue("DQBUF"), "ok");
  EXPECT_EQ(OnQueue("DQBUF"), "ENODEV");
  EXPECT_EQ(Try("#1 G_CTRL id=GAIN"), "ENODEV");
}

TEST_F(ModelTest, HasNoMemoryForAFrameThatItCouldNotDrawOrATraceStore) {
  Start({},
        "ENUM_FRAMESIZES pixel_format=GREY -> type=CONTINUOUS stepwise.min_width=1 "
        "stepwise.min_height=1 "
        "stepwise.step_width=1 stepwise.step_height=1 stepwise.max_width=16384 "
        "stepwise.max_height=16384");
  for (const auto& [extra, outcome] : {std::pair(1, "ENOMEM"), {0, "ok"}}) {
    const uint32_t height = kMaxPixels / 16384 + extra;
    ASSERT_EQ(Try("S_FMT type=VIDEO_CAPTURE pix.pixelformat=GREY pix.width=16384 pix.height=" +
                  std::to_string(height)),
              "ok");
    ASSERT_EQ(given().format().pix().height(), height);
    EXPECT_EQ(OnQueue("REQBUFS", "count=1"), outcome);
  }
}

}  // namespace
}  // namespace v4l2tape::mock
