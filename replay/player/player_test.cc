// The player's rules, on small written traces and a clock that the test moves.

#include "replay/player/player.h"

#include <gmock/gmock.h>
#include <google/protobuf/text_format.h>
#include <gtest/gtest.h>
#include <poll.h>

#include "absl/strings/str_format.h"
#include "schema/file/textproto.h"

namespace v4l2tape {
namespace {

using testing::HasSubstr;

constexpr char kCapture[] = "type: V4L2_BUF_TYPE_VIDEO_CAPTURE";
constexpr char kOpen[] = "open {}";

std::string Ioctl(const std::string& name, const std::string& before, const std::string& after) {
  return absl::StrFormat("ioctl { name: VIDIOC_%s before { %s } after { %s } }", name, before,
                         after);
}

std::string Ioctl(const std::string& name, const std::string& both) {
  return Ioctl(name, both, both);
}

std::string Buffer(int index) {
  return absl::StrFormat("buffer { %s memory: V4L2_MEMORY_MMAP index: %d }", kCapture, index);
}

std::string Queue(int index) { return Ioctl("QBUF", Buffer(index)); }
std::string Dequeue(int index = 0) { return Ioctl("DQBUF", Buffer(0), Buffer(index)); }
std::string Stream(const char* how) {
  return Ioctl(how, absl::StrCat("buf_type {", kCapture, "}"));
}
std::string Request() {
  return Ioctl("REQBUFS", absl::StrCat("requestbuffers { count: 2 ", kCapture, "}"));
}
std::string Get(int id) { return Ioctl("G_CTRL", absl::StrCat("control { id: ", id, "}")); }
std::string Set(int id) { return Ioctl("S_CTRL", absl::StrCat("control { id: ", id, "}")); }

std::string Poll(Nanos timeout, int ready = 0) {
  return absl::StrFormat(
      "result: %d wait { timeout_ns: %d entries { handle: 1 events: 1 ready: %d } }", ready,
      timeout, ready);
}

class PlayerTest : public testing::Test, public CommandMonitor {
 protected:
  Nanos Time() override { return now_; }
  Activity ProgramActivity() override { return activity_; }

  static pb::Event Parse(const std::string& text, uint32_t thread) {
    pb::Event event;
    EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &event)) << text;
    event.set_pid(1);
    event.set_tid(thread);
    if (event.has_wait() || event.has_signal()) return event;
    event.set_device("/dev/video0");
    event.set_handle(std::max(event.handle(), 1U));
    return event;
  }

  // The calls are 10 ms apart.
  void Record(uint32_t thread, const std::vector<std::string>& calls) {
    for (const std::string& text : calls) {
      *trace_.add_events() = Parse(text, thread);
      trace_.mutable_events()->rbegin()->set_time_ns(10 * kMillisecond * trace_.events_size());
    }
  }

  void Start(bool realtime = false, Player::Strictness strictness = Player::kStrict) {
    const std::string path = testing::TempDir() + "/trace";
    ASSERT_TRUE(WriteTrace(trace_, path).ok());
    player_ = *Player::Open(
        path, *this, realtime, [this](const std::string& line) { log_.push_back(line); },
        strictness);
    ASSERT_TRUE(player_->Begin().ok());
  }

  Call Make(uint32_t thread, const std::string& text) {
    return {.event = Parse(text, thread), .nonblocking = nonblocking_, .began = now_};
  }

  pb::Event Answered(const Call& call) {
    const auto answer = player_->Answer(call);
    EXPECT_TRUE(answer.ok() && answer->has_value()) << call.event.DebugString() << answer.status();
    return answer.value_or(std::nullopt).value_or(pb::Event());
  }

  void Play(uint32_t thread, const std::vector<std::string>& calls) {
    for (const std::string& text : calls) Answered(Make(thread, text));
  }

  bool Waits(const Call& call) {
    const auto answer = player_->Answer(call);
    return answer.ok() && !answer->has_value();
  }

  bool Diverges(const Call& call) { return player_->Answer(call).status().code() == kDiverged; }
  absl::Status Finish() { return player_->Finish({}).status(); }

  Nanos now_ = kSecond;
  Activity activity_ = Activity::kIdle;
  bool nonblocking_ = false;
  std::vector<std::string> log_;
  pb::Trace trace_;
  std::unique_ptr<Player> player_;
};

TEST_F(PlayerTest, QueriesCommuteButNotPastAChange) {
  Record(1, {kOpen, Get(1), Get(2), Set(1), Get(3)});
  Start();
  Play(1, {kOpen, Get(2)});
  EXPECT_TRUE(Diverges(Make(1, Get(3))));
  EXPECT_TRUE(Diverges(Make(1, Set(1))));
  Play(1, {Get(1), Set(1)});
  EXPECT_THAT(Finish().ToString(), HasSubstr("event 5"));
}

TEST_F(PlayerTest, GarbageInAnOutputFieldIsNoDifference) {
  Record(1, {kOpen, Get(1)});
  Start();
  Play(1, {kOpen, Ioctl("G_CTRL", "control { id: 1 value: 12345 }")});
  EXPECT_TRUE(Finish().ok());
}

// MEDIA_REQUEST_IOC_REINIT gives the buffer back, with no call on the queue.
TEST_F(PlayerTest, ABufferInARequestMayBeQueuedAgainOnAnOpenFileThatThreadsShare) {
  const std::string in_request = Ioctl(
      "QBUF", absl::StrFormat("buffer { %s flags: %d }", kCapture, api::V4L2_BUF_FLAG_REQUEST_FD));
  Record(1, {kOpen, Request(), in_request, in_request});
  Record(2, {Get(1)});
  Start();
  Play(1, {kOpen, Request(), in_request, in_request});
  Play(2, {Get(1)});
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, AScannerMayTryTheFormatsOfACodec) {
  const auto set = [](int format) {
    return Ioctl("S_FMT", absl::StrFormat("format { type: 2 pix { pixelformat: %d } }", format));
  };
  const auto list = [](int format) {
    return Ioctl("ENUM_FMT", "fmtdesc { type: 1 }",
                 absl::StrFormat("fmtdesc { type: 1 pixelformat: %d }", format));
  };
  for (const bool codec : {true, false}) {
    const std::string query = Ioctl(
        "QUERYCAP",
        absl::StrFormat("capability { device_caps: %d }", codec ? api::V4L2_CAP_VIDEO_M2M : 1));
    const std::vector<std::string> calls = {kOpen, query, set(1), list(11), set(2), list(22)};
    trace_.Clear();
    Record(1, {"process { executable: 'player' }"});
    Record(1, calls);
    Start();
    const auto scan = [&](const std::string& text) {
      Call call = Make(9, "handle: 9 " + text);
      call.process.set_executable("scanner");
      call.process.set_parent_executable("player");
      return call;
    };
    Answered(scan(kOpen));
    if (!codec) {
      EXPECT_TRUE(Diverges(scan(set(2))));
      continue;
    }
    Answered(scan(set(2)));
    EXPECT_EQ(Answered(scan(list(0))).ioctl().after().fmtdesc().pixelformat(), 22);
    EXPECT_TRUE(Diverges(scan(set(3))));
    Play(1, calls);
    EXPECT_TRUE(Finish().ok());
  }
}

TEST_F(PlayerTest, AnUnpluggedNodeCannotBeOpenedAgain) {
  Record(1, {kOpen, Get(1), absl::StrCat("result: -1 error: ", ENODEV, " ", Get(2))});
  Start();
  const std::string another = "handle: 2 open {}";
  Play(1, {kOpen, Get(1)});
  EXPECT_TRUE(Diverges(Make(1, another)));
  Play(1, {Get(2)});
  EXPECT_EQ(Answered(Make(1, another)).error(), ENOENT);
  EXPECT_EQ(Answered(Make(1, another)).error(), ENOENT);
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, RunsWithoutWaitingUnlessInRealtime) {
  Record(1, {kOpen, Poll(kSecond), Dequeue()});
  Start();
  Play(1, {kOpen, Poll(kSecond), Dequeue()});

  Start(/*realtime=*/true);
  Play(1, {kOpen});
  const Call call = Make(1, Dequeue());
  now_ += 19 * kMillisecond;
  EXPECT_TRUE(Waits(call));
  EXPECT_EQ(player_->WakeTime(true), now_ + kMillisecond);
  now_ += kMillisecond;
  EXPECT_EQ(Answered(call).error(), 0);
}

TEST_F(PlayerTest, RetriesAfterSleepingAreServedOnce) {
  const std::string again = "result: -1 error: 11 " + Dequeue();
  Record(1, {kOpen, again, again, again, Dequeue(1), Stream("STREAMOFF")});
  Start();
  nonblocking_ = true;
  Play(1, {kOpen});
  EXPECT_EQ(Answered(Make(1, Dequeue())).error(), EAGAIN);
  EXPECT_EQ(Answered(Make(1, Dequeue())).ioctl().after().buffer().index(), 1U);
  EXPECT_EQ(Answered(Make(1, Dequeue())).error(), EAGAIN);
  now_ += 10 * kSecond;
  EXPECT_TRUE(Diverges(Make(1, Dequeue())));
}

TEST_F(PlayerTest, AWatchdogDoesNotHideAMissingFrame) {
  Record(1, {kOpen, Poll(2 * kSecond, POLLIN), Dequeue(), Stream("STREAMOFF")});
  Start();
  Play(1, {kOpen, Poll(2 * kSecond), Dequeue()});
  EXPECT_EQ(Answered(Make(1, Poll(0))).wait().entries(0).ready(), 0U);
  EXPECT_TRUE(Diverges(Make(1, Poll(2 * kSecond))));
}

TEST_F(PlayerTest, AnAnswerWaitsForTheCallThatCausedIt) {
  Record(1, {kOpen, Stream("STREAMOFF")});
  Record(2, {"result: -1 error: 22 " + Dequeue()});
  Start();
  Play(1, {kOpen});
  const Call blocked = Make(2, Dequeue());
  EXPECT_TRUE(Waits(blocked));
  Play(1, {Stream("STREAMOFF")});
  EXPECT_EQ(Answered(blocked).error(), EINVAL);
}

TEST_F(PlayerTest, TheLogSaysWhatEachCallMatchedOrWaitsFor) {
  Record(1, {kOpen, Request(), Stream("STREAMON"), Queue(0), Set(1)});
  Record(2, {Dequeue(), "signal { number: 2 }", "unfinished: true " + Dequeue()});
  Start();
  Play(1, {kOpen, Request(), Stream("STREAMON")});
  const Call blocked = Make(2, Dequeue());
  EXPECT_TRUE(Waits(blocked));
  EXPECT_TRUE(Waits(blocked));
  Play(1, {Queue(0)});
  EXPECT_TRUE(Waits(blocked));
  Play(1, {Set(1)});
  Answered(blocked);
  const Call last = Make(2, Dequeue());
  EXPECT_TRUE(Waits(last));
  now_ += kSecond;
  EXPECT_TRUE(player_->DueSignal(&last));
  EXPECT_TRUE(Waits(last));
  now_ += 10 * kSecond;
  EXPECT_TRUE(Diverges(last));
  const auto line = [](const std::string& call, const std::string& decision) {
    return testing::MatchesRegex(call + " .*: " + decision);
  };
  const std::string dequeue = "1/2 /dev/video0 VIDIOC_DQBUF";
  EXPECT_THAT(
      log_,
      testing::ElementsAre(
          line("1/1 /dev/video0 open", "matches event 1"), line("1/1 .*REQBUFS", "matches event 2"),
          line("1/1 .*STREAMON", "matches event 3"),
          line(dequeue, "waits for a buffer to be queued for event 6"),
          line("1/1 .*QBUF", "matches event 4"),
          line(dequeue, "waits for another thread to make event 5"),
          line("1/1 .*S_CTRL", "matches event 5"), line(dequeue, "matches event 6"),
          line(dequeue, "waits for the signal that comes with event 8"),
          "sends SIGINT with event 8", line(dequeue, "waits to be interrupted, as was event 8"),
          line(dequeue, "diverges")));
}

TEST_F(PlayerTest, AnAnswerStopsWaitingForACallThatDoesNotCome) {
  Record(1, {kOpen, Set(1)});
  Record(2, {Dequeue()});
  Start();
  Play(1, {kOpen});
  const Call blocked = Make(2, Dequeue());
  now_ += kSecond;
  activity_ = Activity::kBusy;
  EXPECT_TRUE(Waits(blocked));
  activity_ = Activity::kIdle;
  EXPECT_EQ(Answered(blocked).error(), 0);
}

TEST_F(PlayerTest, BuffersFromAnotherThreadComeBackInAnyOrder) {
  const std::vector<std::string> start = {
      kOpen, Request(), Queue(0), Queue(1), Stream("STREAMON"), Dequeue(0), Dequeue(1)};
  Record(1, start);
  Record(2, {Queue(0), Queue(1)});
  Record(1, {Dequeue(0), Stream("STREAMOFF")});
  Start();
  Play(1, start);
  const Call blocked = Make(1, Dequeue());
  EXPECT_TRUE(Waits(blocked));
  Play(2, {Queue(1)});
  EXPECT_TRUE(Diverges(Make(2, Queue(1))));
  EXPECT_TRUE(Diverges(Make(2, Queue(2))));
  EXPECT_EQ(Answered(blocked).ioctl().after().buffer().index(), 1U);
  Play(1, {Stream("STREAMOFF")});
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, ABufferThatAFaultyDriverReturnedUnaskedIsNotWaitedFor) {
  Record(1, {kOpen, Request(), Stream("STREAMON")});
  Record(2, {Dequeue(0)});
  Start();
  Play(1, {kOpen, Request(), Stream("STREAMON")});
  Play(2, {Dequeue(0)});
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, InOneThreadTheOrderOfBuffersCounts) {
  Record(1, {kOpen, Request(), Queue(0), Queue(1)});
  Start();
  Play(1, {kOpen, Request()});
  EXPECT_TRUE(Diverges(Make(1, Queue(1))));
}

TEST_F(PlayerTest, ThreadsThatBeginAlikeMayTakeEachOthersPlace) {
  const auto second = [](const std::string& call) { return "handle: 2 " + call; };
  Record(1, {kOpen, Get(1), Set(1)});
  Record(2, {second(kOpen), second(Get(1)), second(Set(2))});
  Start();
  Play(7, {kOpen, Get(1), Set(2)});
  Play(8, {second(kOpen), second(Get(1)), second(Set(1))});
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, AStallIsADivergenceUnlessADebuggerHoldsTheProgram) {
  Record(1, {kOpen, Set(1)});
  Record(2, {Get(1)});
  Start();
  Play(1, {kOpen});
  const Call blocked = Make(1, Poll(-1));
  now_ += 1000 * kSecond;
  activity_ = Activity::kStopped;
  EXPECT_TRUE(Waits(blocked));
  activity_ = Activity::kIdle;
  now_ += 10 * kSecond;
  EXPECT_TRUE(Diverges(blocked));
}

TEST_F(PlayerTest, ASignalComesAtItsPlaceAmongTheCalls) {
  Record(1, {kOpen, Set(1), "signal { number: 2 }", "unfinished: true " + Dequeue()});
  Start();
  Play(1, {kOpen});
  EXPECT_FALSE(player_->DueSignal(nullptr));
  Play(1, {Set(1)});
  const Call blocked = Make(1, Dequeue());
  EXPECT_TRUE(Waits(blocked));
  now_ += kSecond;
  EXPECT_EQ(player_->DueSignal(&blocked).value_or(pb::Signal()).number(), 2);
}

TEST_F(PlayerTest, ASignalWaitsForTheFramesThatCameAfterIt) {
  Record(1, {kOpen, "signal { number: 2 }", Dequeue(0), Queue(0), Dequeue(1), Stream("STREAMOFF")});
  Start();
  Play(1, {kOpen, Dequeue()});
  now_ += kSecond;
  EXPECT_FALSE(player_->DueSignal(nullptr));
  Play(1, {Queue(0)});
  const Call last = Make(1, Dequeue());
  EXPECT_TRUE(Waits(last));
  now_ += kSecond;
  EXPECT_TRUE(player_->DueSignal(&last));
  EXPECT_EQ(Answered(last).ioctl().after().buffer().index(), 1U);
}

TEST_F(PlayerTest, ASignalDoesNotComeWithATryBeforeTheLastFrame) {
  Record(1, {kOpen, "result: -1 error: 11 " + Dequeue(), "signal { number: 2 }", Dequeue(1)});
  Start();
  nonblocking_ = true;
  Play(1, {kOpen});
  EXPECT_EQ(Answered(Make(1, Dequeue())).error(), EAGAIN);
  const Call last = Make(1, Dequeue());
  EXPECT_TRUE(Waits(last));
  now_ += kSecond;
  EXPECT_TRUE(player_->DueSignal(&last));
  EXPECT_EQ(Answered(last).ioctl().after().buffer().index(), 1U);
}

TEST_F(PlayerTest, AThreadMayRunFarAheadOfTheWindow) {
  constexpr int kCalls = 5000;
  Record(1, {kOpen});
  Record(1, std::vector(kCalls, Set(1)));
  Record(2, {Set(2)});
  Start();
  Play(1, {kOpen});
  Play(2, {Set(2)});
  Play(1, std::vector(kCalls, Set(1)));
  EXPECT_TRUE(Finish().ok());
}

TEST_F(PlayerTest, TheErrorAtTheEndOfAStreamIsNotReportedBeforeItsFrames) {
  Record(1, {kOpen, Dequeue(), Stream("STREAMOFF")});
  Record(2, {Poll(-1, POLLERR)});
  Start();
  Play(1, {kOpen});
  const Call wait = Make(2, Poll(-1));
  now_ += kSecond;
  EXPECT_EQ(Answered(wait).wait().entries(0).ready(), uint32_t{POLLIN});
  Play(1, {Dequeue(), Stream("STREAMOFF")});
  EXPECT_EQ(Answered(wait).wait().entries(0).ready(), uint32_t{POLLERR});
}

std::string Frame(int index, int sequence, int seconds) {
  return Ioctl("DQBUF", Buffer(0),
               absl::StrFormat("buffer { %s memory: V4L2_MEMORY_MMAP index: %d sequence: %d "
                               "flags: 0x2000 timestamp { tv_sec: %d } }",
                               kCapture, index, sequence, seconds));
}

class TolerantPlayerTest : public PlayerTest {
 protected:
  const std::vector<std::string> kSetUp = {kOpen, Request(), Queue(0), Queue(1),
                                           Stream("STREAMON")};

  // Records the set-up, these calls and the end of the stream, and replays the set-up.
  void StartStream(const std::vector<std::string>& calls, bool realtime = false) {
    Record(1, kSetUp);
    Record(1, calls);
    Record(1, {Stream("STREAMOFF")});
    Start(realtime, Player::kTolerant);
    Play(1, kSetUp);
  }

  api::Buffer Cycle() {
    const api::Buffer buffer = Answered(Make(1, Dequeue())).ioctl().after().buffer();
    Play(1, {Queue(static_cast<int>(buffer.index()))});
    return buffer;
  }
};

TEST_F(TolerantPlayerTest, AStreamMayStopEarly) {
  StartStream({Frame(0, 0, 50), Queue(0), Frame(1, 1, 51), Queue(1)});
  Cycle();
  Play(1, {Stream("STREAMOFF")});
  EXPECT_THAT(*player_->Finish({}),
              testing::ElementsAre("tolerated 1 frame on /dev/video0 instead of 2"));
  EXPECT_EQ(Answered(Make(1, Dequeue())).error(), EINVAL);
}

TEST_F(TolerantPlayerTest, PastTheEndSequenceAndTimeGoOnRisingFromTheLiveClock) {
  StartStream({Frame(0, 4, 50), Queue(0), Frame(1, 6, 54), Queue(1)});
  std::vector<std::tuple<uint32_t, uint32_t, int64_t>> seen;
  for (int i = 0; i < 5; ++i) {
    const api::Buffer buffer = Cycle();
    seen.emplace_back(buffer.index(), buffer.sequence(), buffer.timestamp().tv_sec());
  }
  EXPECT_EQ(seen, (decltype(seen){{0, 4, 1}, {1, 6, 5}, {0, 7, 7}, {1, 8, 9}, {0, 9, 11}}));
}

TEST_F(TolerantPlayerTest, EachStreamStartsAtTheLiveTime) {
  const std::vector<std::string> restart = {Stream("STREAMOFF"), Queue(0), Stream("STREAMON")};
  std::vector<std::string> calls = restart;
  calls.insert(calls.begin(), Frame(0, 0, 50));
  calls.push_back(Frame(0, 0, 90));
  StartStream(calls);
  EXPECT_EQ(Cycle().timestamp().tv_sec(), 1);
  now_ += kSecond;
  Play(1, restart);
  EXPECT_EQ(Cycle().timestamp().tv_sec(), 2);
}

TEST_F(TolerantPlayerTest, AFrameNeedsAQueuedBufferAndABufferIsQueuedOnlyOnce) {
  StartStream({Frame(0, 0, 50), Queue(0)});
  EXPECT_TRUE(Diverges(Make(1, Queue(1))));
  Play(1, {Dequeue(), Dequeue()});
  EXPECT_TRUE(Waits(Make(1, Dequeue())));
  Play(1, {Queue(1)});
  EXPECT_EQ(Cycle().index(), 1U);
}

TEST_F(TolerantPlayerTest, AChangeOfAControlIsStillRequired) {
  StartStream({Frame(0, 0, 50), Set(1), Queue(0)});
  EXPECT_TRUE(Diverges(Make(1, Set(2))));
  EXPECT_TRUE(Diverges(Make(1, Stream("STREAMOFF"))));
  Play(1, {Set(1), Stream("STREAMOFF")});
  EXPECT_TRUE(Finish().ok());
}

TEST_F(TolerantPlayerTest, APolledControlChangesAtItsFrame) {
  const auto value = [](int number) {
    return Ioctl("G_CTRL", "control { id: 1 }",
                 absl::StrCat("control { id: 1 value: ", number, "}"));
  };
  StartStream({value(5), Frame(0, 0, 50), Queue(0), Frame(1, 1, 51), value(6)});
  std::vector<int> seen;
  for (int frame = 0; frame < 4; ++frame, Cycle())
    seen.push_back(Answered(Make(1, Get(1))).ioctl().after().control().value());
  EXPECT_THAT(seen, testing::ElementsAre(5, 5, 6, 6));
  EXPECT_TRUE(Diverges(Make(1, Get(2))));
}

TEST_F(TolerantPlayerTest, AnEventComesAtItsFrameHoweverOftenItIsPolledFor) {
  const std::string take = Ioctl("DQEVENT", "", "event { type: V4L2_EVENT_SOURCE_CHANGE }");
  StartStream({Frame(0, 0, 50), Queue(0), Frame(1, 1, 51), take});
  nonblocking_ = true;
  std::vector<int> errors;
  for (int frame = 0; frame < 4; ++frame, Cycle())
    errors.push_back(Answered(Make(1, take)).error());
  EXPECT_THAT(errors, testing::ElementsAre(ENOENT, ENOENT, 0, ENOENT));
}

TEST_F(TolerantPlayerTest, AStallTimesOutAWaitAtItsFrame) {
  StartStream({Frame(0, 0, 50), Queue(0), Poll(2 * kSecond), Frame(1, 1, 55)});
  std::vector<uint32_t> ready;
  for (int i = 0; i < 3; ++i) {
    ready.push_back(Answered(Make(1, Poll(2 * kSecond))).wait().entries(0).ready());
    if (ready.back() != 0) Cycle();
  }
  EXPECT_THAT(ready, testing::ElementsAre(POLLIN, 0, POLLIN));
}

TEST_F(TolerantPlayerTest, AnUnplugLastsAndALoneErrorDoesNot) {
  const auto failure = [](int error) {
    return absl::StrCat("result: -1 error: ", error, " ", Dequeue());
  };
  StartStream({failure(EIO), Frame(0, 0, 50), failure(ENODEV)});
  std::vector<int> errors(4);
  for (int& error : errors) error = Answered(Make(1, Dequeue())).error();
  EXPECT_THAT(errors, testing::ElementsAre(EIO, 0, ENODEV, ENODEV));
}

TEST_F(TolerantPlayerTest, InRealtimeFramesKeepTheirPacePastTheEnd) {
  StartStream({Frame(0, 0, 50), Queue(0), Frame(1, 1, 51), Queue(1)}, /*realtime=*/true);
  for (const Nanos pause : {10 * kMillisecond, 20 * kMillisecond, kSecond, kSecond}) {
    now_ += pause - 1;
    EXPECT_TRUE(Waits(Make(1, Dequeue())));
    ++now_;
    EXPECT_LE(Cycle().timestamp().tv_sec() * kSecond, now_);
  }
}

TEST_F(PlayerTest, InRealtimeTimestampsAreOnTheLiveClock) {
  Record(1, {kOpen, Frame(0, 0, 50)});
  for (const bool realtime : {false, true}) {
    Start(realtime);
    Play(1, {kOpen});
    now_ += kSecond;
    EXPECT_EQ(Answered(Make(1, Dequeue())).ioctl().after().buffer().timestamp().tv_sec(),
              realtime ? now_ / kSecond : 50);
  }
}

}  // namespace
}  // namespace v4l2tape
