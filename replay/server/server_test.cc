// The server, between a device that the test scripts and a thread that speaks the preload's
// protocol.

#include "replay/server/server.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <linux/videodev2.h>
#include <sys/mman.h>
#include <sys/un.h>
#include <unistd.h>

#include <future>

#include "base/status.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

constexpr char kNode[] = "/dev/video0";
constexpr char kFrame[] = "twelve bytes";

// Answers each call with its own argument, and puts kFrame in each buffer that is dequeued.
class EchoDevice : public Device {
 public:
  EchoDevice() {
    files_.emplace_back().set_path(kNode);
    files_.back().set_kind(pb::File::NODE);
  }

  const std::vector<pb::File>& Files() const override { return files_; }
  const DecodeContext& DecodeContextOf(const std::string& /*node*/) override { return context_; }
  void Close(uint32_t handle) override { closed.push_back(handle); }
  absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& /*frame*/) override {
    return kFrame;
  }
  std::optional<Nanos> WakeTime(bool /*calls_wait*/) override { return Now() + kMillisecond; }
  absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& /*ending*/) override {
    return std::vector<std::string>();
  }

  absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) override {
    RETURN_IF_ERROR(verdict);
    last = call;
    if (Does(call.event, api::START)) has_frames = true;
    if (Does(call.event, api::DEQUEUE) && !has_frames) return std::nullopt;
    pb::Event answer = call.event;
    if (!answer.has_ioctl()) return answer;
    api::Argument& argument = *answer.mutable_ioctl()->mutable_after() = answer.ioctl().before();
    if (argument.has_control()) argument.mutable_control()->set_value(42);
    if (Does(answer, api::DESCRIBE))
      argument.mutable_buffer()->set_offset(OffsetOf(argument.buffer().index()));
    if (Does(answer, api::DEQUEUE)) {
      answer.add_frames()->set_blob(1);
      answer.mutable_frames(0)->set_size(strlen(kFrame));
    }
    return answer;
  }

  static uint32_t OffsetOf(uint32_t index) { return (index + 1) * 4096; }

  Call last;
  std::vector<uint32_t> closed;
  bool has_frames = true;
  absl::Status verdict;

 private:
  std::vector<pb::File> files_;
  DecodeContext context_;
};

class ServerTest : public testing::Test {
 protected:
  struct Outcome {
    int error = 0;
    UniqueFd fd;  // The one that was installed or attached.
    uint32_t handle = 0;
  };

  void SetUp() override {
    server_ = Server::Create(folder_.path(), device_).value();
    node_ = Await(Begin({.function = wire::Function::kOpen, .flags = O_RDWR}, kNode));
    ASSERT_TRUE(node_.fd);
  }

  // Makes a call on a thread of its own. With `cancel`, a signal interrupts it at once.
  std::future<Outcome> Begin(wire::Call call, const std::string& payload = "",
                             bool cancel = false) {
    call.handle = node_.handle;
    UniqueFd link(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
    sockaddr_un address{.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", folder_.path().c_str());
    EXPECT_EQ(connect(link.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
    const wire::Greeting greeting{call, 7};
    sendmsg(link.get(),
            wire::Packet(&greeting, sizeof greeting, payload.data(), payload.size()).ForSending(-1),
            0);
    if (const wire::Reply reply{.cancel = 1}; cancel) send(link.get(), &reply, sizeof reply, 0);
    return std::async(std::launch::async, [link = std::move(link)] {
      Outcome outcome;
      for (wire::Order order{.kind = wire::Order::kRead}; order.kind != wire::Order::kDone;) {
        wire::Packet packet(&order, sizeof order, nullptr, 0);
        const ssize_t size = recvmsg(link.get(), packet.ForReceiving(), 0);
        if (size < 0 && errno == ECONNRESET) continue;
        if (size <= 0) return Outcome{ENODEV};
        if (packet.ReceivedFd() >= 0) outcome.fd = UniqueFd(packet.ReceivedFd());
        if (order.kind == wire::Order::kInstall) outcome.handle = order.handle;
        const wire::Reply reply{.fd = outcome.fd.get()};
        if (order.kind != wire::Order::kDone) send(link.get(), &reply, sizeof reply, 0);
        outcome.error = order.error;
      }
      return outcome;
    });
  }

  absl::Status Turn() {
    RETURN_IF_ERROR(server_->Listen(-1));
    return server_->AnswerCalls();
  }

  Outcome Await(std::future<Outcome> call) {
    while (call.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
      EXPECT_TRUE(Turn().ok());
    return call.get();
  }

  static wire::Call IoctlCall(uint32_t request, const void* argument) {
    return {.function = wire::Function::kIoctl,
            .request = request,
            .address = reinterpret_cast<uintptr_t>(argument)};
  }

  int Ioctl(uint32_t request, const void* argument) {
    return Await(Begin(IoctlCall(request, argument))).error;
  }

  void Allocate(v4l2_memory memory) {
    v4l2_requestbuffers request{.count = 2, .type = kType, .memory = memory};
    ASSERT_EQ(Ioctl(VIDIOC_REQBUFS, &request), 0);
  }

  v4l2_buffer OnBuffer(uint32_t request, uint32_t index, char* memory = nullptr,
                       uint32_t length = 0) {
    v4l2_buffer buffer{.index = index,
                       .type = kType,
                       .memory = memory != nullptr ? V4L2_MEMORY_USERPTR : V4L2_MEMORY_MMAP,
                       .length = length};
    buffer.m.userptr = reinterpret_cast<uintptr_t>(memory);
    EXPECT_EQ(Ioctl(request, &buffer), 0);
    return buffer;
  }

  Mapping Map(uint32_t index) {
    const uint32_t offset = OnBuffer(VIDIOC_QUERYBUF, index).m.offset;
    const Outcome mapped =
        Await(Begin({.function = wire::Function::kMmap, .size = 4096, .offset = offset}));
    return MapFile(mapped.fd.get(), 4096, PROT_READ).value();
  }

  static constexpr v4l2_buf_type kType = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const TempDir folder_ = TempDir::Create().value();
  EchoDevice device_;
  std::unique_ptr<Server> server_;
  Outcome node_;
};

TEST_F(ServerTest, TheDeviceGetsTheDecodedCallAndTheProgramItsAnswer) {
  v4l2_control control{.id = V4L2_CID_GAIN};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  EXPECT_EQ(control.value, 42);
  const pb::Event& call = device_.last.event;
  EXPECT_EQ(call.device(), kNode);
  EXPECT_EQ(call.handle(), node_.handle);
  EXPECT_EQ(NameOf(call.ioctl()), "VIDIOC_G_CTRL");
  EXPECT_EQ(call.ioctl().before().control().id(), uint32_t{V4L2_CID_GAIN});
}

TEST_F(ServerTest, AnUnreadableArgumentReachesTheDeviceAsABadAddress) {
  Ioctl(VIDIOC_G_CTRL, nullptr);
  EXPECT_TRUE(device_.last.event.ioctl().bad_address());
}

TEST_F(ServerTest, AFileIsClosedWithItsLastDescriptor) {
  UniqueFd copy(dup(node_.fd.get()));
  node_.fd = UniqueFd();
  ASSERT_TRUE(Turn().ok());
  EXPECT_THAT(device_.closed, testing::IsEmpty());
  copy = UniqueFd();
  ASSERT_TRUE(Turn().ok());
  EXPECT_THAT(device_.closed, testing::ElementsAre(node_.handle));
}

TEST_F(ServerTest, ABlockedCallHoldsUpNoOtherAndEndsAfterIt) {
  device_.has_frames = false;
  v4l2_buffer buffer{.type = kType};
  std::future<Outcome> blocked = Begin(IoctlCall(VIDIOC_DQBUF, &buffer));
  v4l2_control control{};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  ASSERT_NE(server_->OldestCall(), nullptr);
  EXPECT_TRUE(Does(server_->OldestCall()->event, api::DEQUEUE));
  EXPECT_EQ(Ioctl(VIDIOC_STREAMON, &kType), 0);
  EXPECT_EQ(Await(std::move(blocked)).error, 0);
  EXPECT_EQ(server_->OldestCall(), nullptr);
}

TEST_F(ServerTest, ASignalEndsOnlyACallThatBlocks) {
  v4l2_buffer buffer{.type = kType};
  EXPECT_EQ(Await(Begin(IoctlCall(VIDIOC_DQBUF, &buffer), "", /*cancel=*/true)).error, 0);
  device_.has_frames = false;
  EXPECT_EQ(Await(Begin(IoctlCall(VIDIOC_DQBUF, &buffer), "", /*cancel=*/true)).error, EINTR);
}

TEST_F(ServerTest, AFrameGoesIntoTheDequeuedBufferAndNoOther) {
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping first = Map(0);
  const Mapping second = Map(1);
  OnBuffer(VIDIOC_QBUF, 0);
  OnBuffer(VIDIOC_QBUF, 1);
  OnBuffer(VIDIOC_DQBUF, 1);
  EXPECT_STREQ(first.get(), "");
  EXPECT_STREQ(second.get(), kFrame);
}

TEST_F(ServerTest, NoFrameGoesIntoABufferThatTheProgramHolds) {
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping memory = Map(0);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(memory.get(), "");
  OnBuffer(VIDIOC_QBUF, 0);
  EXPECT_EQ(Ioctl(VIDIOC_STREAMOFF, &kType), 0);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(memory.get(), "");
}

TEST_F(ServerTest, NewBuffersGetNewMemory) {
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping old = Map(0);
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping fresh = Map(0);
  OnBuffer(VIDIOC_QBUF, 0);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(old.get(), "");
  EXPECT_STREQ(fresh.get(), kFrame);
}

TEST_F(ServerTest, AFrameIsCutToTheUserMemoryEvenIfTheAllocationWasNotSeen) {
  char memory[16] = {};
  OnBuffer(VIDIOC_QBUF, 0, memory, 6);
  OnBuffer(VIDIOC_DQBUF, 0, memory);
  EXPECT_STREQ(memory, "twelve");
}

TEST_F(ServerTest, APreparedBufferKeepsTheMemoryThatItWasPreparedWith) {
  Allocate(V4L2_MEMORY_USERPTR);
  char prepared[16] = {};
  char other[16] = {};
  OnBuffer(VIDIOC_PREPARE_BUF, 0, prepared, sizeof prepared);
  OnBuffer(VIDIOC_QBUF, 0, other, sizeof other);
  EXPECT_EQ(OnBuffer(VIDIOC_DQBUF, 0, other).m.userptr, reinterpret_cast<uintptr_t>(prepared));
  EXPECT_STREQ(prepared, kFrame);
  EXPECT_STREQ(other, "");
}

TEST_F(ServerTest, AnErrorOfTheDeviceEndsTheRun) {
  device_.verdict = absl::Status(kDiverged, "another call");
  v4l2_control control{};
  std::future<Outcome> call = Begin(IoctlCall(VIDIOC_G_CTRL, &control));
  EXPECT_EQ(Turn(), device_.verdict);
  server_.reset();
  EXPECT_EQ(call.get().error, ENODEV);
}

}  // namespace
}  // namespace v4l2tape
