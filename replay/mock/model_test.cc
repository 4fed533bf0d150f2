// The modelled camera, made from a small written trace and called with no server or process.

#include "replay/mock/model.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <poll.h>

#include "replay/mock/uvc_metadata.h"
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
    StartFrom(kCamera + sizes, "open /dev/video0\nopen /dev/video0\n", faults, realtime);
  }

  // `open_lines` gives handles 1, 2 and so on.
  void StartFrom(const std::string& trace, const std::string& open_lines,
                 const std::vector<std::string>& faults = {}, bool realtime = false) {
    const std::string path = testing::TempDir() + "/camera";
    ASSERT_TRUE(WriteTrace(ParseTraceDsl(trace), path).ok());
    model_ = Model::Create({path}, faults, *this, realtime).value();
    opens_ = open_lines;
    const pb::Trace opens = ParseTraceDsl(opens_);
    for (const pb::Event& open : opens.events()) ASSERT_EQ(Outcome(open), "ok");
  }

  // "ok", "blocks", or the name of the errno. The answer is left in `answer_`.
  std::string Outcome(const pb::Event& event) {
    const std::optional<pb::Event> answer = model_
                                                ->Answer({.event = event,
                                                          .nonblocking = nonblocking_,
                                                          .began = now_,
                                                          .request_handle = request_})
                                                .value();
    answer_ = answer.value_or(pb::Event());
    return !answer ? "blocks" : answer->error() == 0 ? "ok" : ErrnoName(answer->error());
  }

  // Takes a line of the trace DSL, which goes to the last handle unless it starts with another.
  std::string Try(const std::string& line) {
    pb::Event event = *ParseTraceDsl(opens_ + line).events().rbegin();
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

  uint32_t Poll(const std::string& device = "/dev/video0", uint32_t handle = 2,
                uint32_t events = POLLIN) {
    pb::Event event;
    pb::Wait::Entry& entry = *event.mutable_wait()->add_entries();
    entry.set_device(device);
    entry.set_handle(handle);
    entry.set_events(events);
    EXPECT_EQ(Outcome(event), "ok");
    return answer_.wait().entries(0).ready();
  }

  const api::Argument& given() const { return answer_.ioctl().after(); }

  std::string opens_;
  uint32_t request_ = 0;  // The media request that each call names.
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

TEST_F(ModelTest, KeepsAControlsLimitsApartFromItsValue) {
  Start({}, R"(
QUERYCTRL id=BRIGHTNESS -> type=INTEGER minimum=-50 maximum=50 step=1 flags=0x1000
G_EXT_CTRLS which=MIN_VAL count=1 controls[0].id=BRIGHTNESS -> controls[0].value=-50
G_EXT_CTRLS count=1 controls[0].id=BRIGHTNESS -> controls[0].value=3
)");
  for (const auto& [which, value] : {std::pair("CUR_VAL", 3), {"MIN_VAL", -50}, {"MAX_VAL", 50}}) {
    ASSERT_EQ(Try(std::string("G_EXT_CTRLS count=1 controls[0].id=BRIGHTNESS which=") + which),
              "ok");
    EXPECT_EQ(given().ext_controls().controls(0).value(), value);
  }
  EXPECT_EQ(Try("G_EXT_CTRLS count=1 controls[0].id=GAIN which=MIN_VAL"), "EINVAL");
  EXPECT_EQ(Try("S_EXT_CTRLS count=1 controls[0].id=BRIGHTNESS which=MIN_VAL"), "EINVAL");
}

TEST_F(ModelTest, RepeatsTheErrorsOfAnInactiveControlAndOfOneThatFails) {
  Start({}, R"(
QUERYCTRL id=HUE_AUTO -> type=BOOLEAN maximum=1 step=1 default_value=1
QUERYCTRL id=HUE -> type=INTEGER maximum=9 step=1 flags=INACTIVE
S_CTRL id=HUE value=1 !EILSEQ
QUERYCTRL id=GAMMA -> type=INTEGER maximum=9 step=1
G_CTRL id=GAMMA !EPIPE
)");
  EXPECT_EQ(Try("G_CTRL id=GAMMA"), "EPIPE");
  EXPECT_EQ(Try("S_CTRL id=HUE value=2"), "EILSEQ");
  ASSERT_EQ(Try("S_CTRL id=HUE_AUTO value=0"), "ok");
  EXPECT_EQ(Try("S_CTRL id=HUE value=2"), "ok");
}

TEST_F(ModelTest, AnAnswerHasTheProgramsPointerAndNeverTheRecordedOne) {
  Start({}, R"(
G_FBUF -> base=0x7000 fmt.width=64
UVCIOC_CTRL_QUERY unit=3 selector=1 query=GET_CUR size=1 data_address=0x4096 -> data=\x01
)");
  ASSERT_EQ(Try("G_FBUF"), "ok");
  EXPECT_EQ(given().framebuffer().fmt().width(), 64U);
  EXPECT_EQ(given().framebuffer().base(), 0U);
  ASSERT_EQ(
      Try(R"(UVCIOC_CTRL_QUERY unit=3 selector=1 query=GET_CUR size=1 data_address=0x500 data=\x00)"),
      "ok");
  EXPECT_EQ(given().uvc_xu_control_query().data(), "\x01");
  EXPECT_EQ(given().uvc_xu_control_query().data_address(), 0x500U);
}

TEST_F(ModelTest, ANodeWithImagesAndMetadataTakesEitherButOneAtATime) {
  StartFrom(R"(
open /dev/video0
QUERYCAP -> driver=test capabilities=VIDEO_CAPTURE|META_CAPTURE|STREAMING
G_FMT type=META_CAPTURE -> meta.dataformat=0x3854454d meta.buffersize=8192
G_FMT type=VIDEO_CAPTURE -> pix.width=64 pix.height=48 pix.pixelformat=GREY pix.field=NONE pix.bytesperline=64 pix.sizeimage=3072
)",
            "open /dev/video0\n");
  for (const auto& [type, size] : {std::pair("META_CAPTURE", 8192U), {"VIDEO_CAPTURE", 3072U}}) {
    const std::string of_type = std::string(" type=") + type;
    ASSERT_EQ(Try("REQBUFS memory=MMAP count=1" + of_type), "ok");
    EXPECT_EQ(Try("REQBUFS memory=MMAP count=1 type=VIDEO_CAPTURE"), size == 3072 ? "ok" : "EBUSY");
    ASSERT_EQ(Try("QBUF memory=MMAP" + of_type), "ok");
    ASSERT_EQ(Try("STREAMON" + of_type), "ok");
    ASSERT_EQ(Try("DQBUF memory=MMAP" + of_type), "ok");
    EXPECT_EQ(given().buffer().bytesused(), size);
    ASSERT_EQ(Try("STREAMOFF" + of_type), "ok");
    ASSERT_EQ(Try("REQBUFS memory=MMAP count=0" + of_type), "ok");
  }
}

// A sensor with routes, a grabbed control and frame-sync events, linked to the camera.
constexpr char kPipeline[] = R"(
REQBUFS type=VIDEO_CAPTURE memory=MMAP -> capabilities=SUPPORTS_MMAP|SUPPORTS_REQUESTS
node /dev/v4l-subdev0 81 1
open /dev/v4l-subdev0
SUBSCRIBE_EVENT type=FRAME_SYNC
QUERYCTRL id=HFLIP -> type=BOOLEAN maximum=1 step=1 flags=GRABBED
SUBDEV_S_CLIENT_CAP capabilities=3 -> capabilities=1
SUBDEV_G_ROUTING which=ACTIVE len_routes=1 -> num_routes=1 routes[0].source_pad=1 routes[0].flags=1
SUBDEV_G_FMT which=ACTIVE -> format.width=64 format.height=48 format.code=Y8_1X8
SUBDEV_G_FMT which=ACTIVE pad=1 -> format.width=64 format.height=48 format.code=Y8_1X8
node /dev/media0 240 0
open /dev/media0
ENUM_ENTITIES id=1 -> dev.major=81 dev.minor=1
ENUM_ENTITIES id=2 -> dev.major=81 dev.minor=0
ENUM_LINKS entity=1 -> pads[0].flags=SINK pads[1].index=1 pads[1].flags=SOURCE links[0].source.entity=1 links[0].source.index=1 links[0].sink.entity=2 links[0].flags=ENABLED
)";
constexpr char kPipelineOpens[] = "open /dev/media0\nopen /dev/v4l-subdev0\nopen /dev/video0\n";

TEST_F(ModelTest, ASubdeviceAnnouncesEachFrameBeforeItIsDequeuedAndGrabsItsControl) {
  StartFrom(std::string(kCamera) + kPipeline, kPipelineOpens);
  ASSERT_EQ(Try("#2 SUBSCRIBE_EVENT type=FRAME_SYNC"), "ok");
  EXPECT_EQ(Try("#2 DQEVENT"), "blocks");
  EXPECT_EQ(Try("#2 S_CTRL id=HFLIP value=1"), "ok");
  Stream();
  EXPECT_EQ(Try("#2 S_CTRL id=HFLIP value=0"), "EBUSY");
  for (const uint32_t sequence : {0, 1}) {
    EXPECT_EQ(Poll("/dev/v4l-subdev0", 2, POLLPRI), uint32_t{POLLPRI});
    ASSERT_EQ(Try("#2 DQEVENT"), "ok");
    EXPECT_EQ(given().event().frame_sync().frame_sequence(), sequence);
    ASSERT_EQ(OnQueue("DQBUF"), "ok");
    EXPECT_EQ(given().buffer().sequence(), sequence);
  }
  EXPECT_EQ(Try("#2 DQEVENT"), "blocks");
  ASSERT_EQ(OnQueue("STREAMOFF"), "ok");
  EXPECT_EQ(Try("#2 S_CTRL id=HFLIP value=0"), "ok");
}

TEST_F(ModelTest, EachRoutedStreamHasItsOwnFormat) {
  StartFrom(std::string(kCamera) + kPipeline, kPipelineOpens);
  const std::string route =
      "#2 SUBDEV_S_ROUTING which=ACTIVE len_routes=2 num_routes=2 routes[0].source_pad=1 "
      "routes[0].flags=1 "
      "routes[1].sink_stream=1 routes[1].source_stream=5 routes[1].flags=1 routes[1].source_pad=";
  const auto width = [&](const std::string& place) {
    return Try("#2 SUBDEV_G_FMT which=ACTIVE " + place) == "ok"
               ? given().subdev_format().format().width()
               : 0;
  };
  ASSERT_EQ(Try("#2 SUBDEV_S_CLIENT_CAP capabilities=7"), "ok");
  EXPECT_EQ(given().subdev_client_capability().capabilities(), 1U);
  EXPECT_EQ(width("pad=1 stream=5"), 0U);
  EXPECT_EQ(Try(route + "0"), "EINVAL");
  ASSERT_EQ(Try(route + "1"), "ok");
  ASSERT_EQ(Try("#2 SUBDEV_S_FMT which=ACTIVE stream=1 format.width=32 format.height=2"), "ok");
  EXPECT_EQ(width("pad=1 stream=5"), 32U);
  EXPECT_EQ(width("pad=1 stream=0"), 64U);
  ASSERT_EQ(Try("#2 SUBDEV_G_ROUTING which=ACTIVE"), "ok");
  EXPECT_EQ(given().subdev_routing().num_routes(), 2U);
  ASSERT_EQ(Try("#2 SUBDEV_G_ROUTING which=TRY"), "ok");
  EXPECT_EQ(given().subdev_routing().num_routes(), 1U);
  Stream();
  EXPECT_EQ(Try(route + "1"), "EBUSY");
}

TEST_F(ModelTest, ARequestsControlsTakeEffectWithItsFrame) {
  StartFrom(std::string(kCamera) + kPipeline, kPipelineOpens);
  request_ = 9;
  const auto on_request = [&](api::Ioctl name) {
    pb::Event event;
    event.set_device("/dev/media0");
    event.set_handle(name == api::MEDIA_IOC_REQUEST_ALLOC ? 1 : request_);
    event.mutable_ioctl()->set_name(name);
    event.mutable_ioctl()->set_new_handle(request_);
    return Outcome(event);
  };
  const auto gain = [&] { return Try("G_CTRL id=GAIN") == "ok" ? given().control().value() : 0; };
  ASSERT_EQ(on_request(api::MEDIA_IOC_REQUEST_ALLOC), "ok");
  ASSERT_EQ(Try("S_EXT_CTRLS which=REQUEST_VAL count=1 controls[0].id=GAIN controls[0].value=20"),
            "ok");
  EXPECT_EQ(on_request(api::MEDIA_REQUEST_IOC_QUEUE), "ENOENT");
  ASSERT_EQ(OnQueue("REQBUFS", "count=2"), "ok");
  ASSERT_EQ(OnQueue("QBUF", "flags=REQUEST_FD"), "ok");
  EXPECT_EQ(OnQueue("QBUF", "index=1"), "EBUSY");
  ASSERT_EQ(on_request(api::MEDIA_REQUEST_IOC_QUEUE), "ok");
  EXPECT_EQ(Poll("/dev/media0", request_, POLLPRI), 0U);
  EXPECT_EQ(gain(), 14);
  ASSERT_EQ(OnQueue("STREAMON"), "ok");
  EXPECT_EQ(Poll("/dev/media0", request_, POLLPRI), uint32_t{POLLPRI});
  EXPECT_EQ(gain(), 20);
  EXPECT_EQ(OnQueue("DQBUF"), "ok");
}

TEST(UvcMetadata, KeepsAVendorsBytesAndRenewsTheClocks) {
  const std::string recorded =
      std::string(10, '\x01') + "\x0f\x8c" + std::string(10, '\x02') + "abc" + "cut";
  const std::string bytes = UvcMetadata(api::V4L2_META_FMT_D4XX, recorded, 0x41 * kMicrosecond, 1);
  EXPECT_EQ(bytes.substr(10), std::string("\x0f\x8d"
                                          "A\0\0\0"
                                          "A\0\0\0\0\0"
                                          "abc",
                                          15));
}

}  // namespace
}  // namespace v4l2tape::mock
