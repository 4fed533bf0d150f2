// The server, between a device that the test scripts and a thread that speaks the preload's
// protocol.

#include "replay/server/server.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <linux/videodev2.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/un.h>
#include <unistd.h>

#include <future>
#include <thread>

#include "base/status.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

constexpr char kNode[] = "/dev/video0";
constexpr uint32_t kHandle = 77;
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
    if (answer.has_wait()) answer.mutable_wait()->mutable_entries(0)->set_ready(POLLIN);
    if (!answer.has_ioctl()) return answer;
    api::Argument& argument = *answer.mutable_ioctl()->mutable_after() = answer.ioctl().before();
    if (argument.has_control()) argument.mutable_control()->set_value(42);
    if (argument.buffer().memory() == api::V4L2_MEMORY_MMAP)
      argument.mutable_buffer()->set_offset(OffsetOf(argument.buffer().index() % offsets));
    if (Does(answer, api::DEQUEUE)) {
      answer.add_frames()->set_blob(1);
      answer.mutable_frames(0)->set_size(strlen(kFrame));
    }
    return answer;
  }

  absl::StatusOr<bool> WouldBlock(const Call& call) override {
    return Does(call.event, api::DEQUEUE) && !has_frames;
  }
  absl::StatusOr<uint32_t> ReadyEventsOf(const Call& /*wait*/, bool /*added*/) override {
    return has_frames ? POLLIN : 0;
  }

  static uint32_t OffsetOf(uint32_t index) { return (index + 1) * 4096; }

  Call last;
  std::vector<uint32_t> closed;
  bool has_frames = true;
  uint32_t offsets = UINT32_MAX;  // How many different ones there are.
  absl::Status verdict;

 private:
  std::vector<pb::File> files_;
  DecodeContext context_;
};

class ServerTest : public testing::Test {
 protected:
  struct Outcome {
    int error = 0;
    bool blocked = false;
    UniqueFd fd;  // The one that was lent.
  };

  void SetUp() override {
    server_ = Server::Create(folder_.path(), device_).value();
    const UniqueFd file = OpenFile(folder_.path() + "/channel", O_RDWR).value();
    memory_ = MapFile(file.get(), sizeof(wire::Channel), PROT_READ | PROT_WRITE).value();
    node_ = UniqueFd(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
    sockaddr_un address{.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", folder_.path().c_str());
    ASSERT_EQ(connect(node_.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
    ASSERT_EQ(Attempt({.call = {.flags = O_RDWR}}, kNode).error, 0);
  }

  // Sends an attempt, and does not wait for it.
  wire::Slot& Ring(wire::Attempt attempt, std::string_view payload = "") {
    wire::Slot& slot = reinterpret_cast<wire::Channel*>(memory_.get())->slots[0];
    attempt.call.handle = kHandle;
    attempt.size = payload.copy(slot.to_server, payload.size());
    slot.attempt = attempt;
    slot.turn = wire::Slot::kServer;
    const wire::Ring ring{0, ++slot.serial};
    EXPECT_GT(send(node_.get(), &ring, sizeof ring, 0), 0);
    return slot;
  }

  Outcome Attempt(const wire::Attempt& attempt, std::string_view payload = "") {
    wire::Slot& slot = Ring(attempt, payload);
    std::future<Outcome> preload = std::async(std::launch::async, [&] {
      for (Outcome outcome;; slot.turn = wire::Slot::kServer) {
        while (slot.turn != wire::Slot::kPreload) std::this_thread::yield();
        if (Obey(slot, &outcome)) return outcome;
      }
    });
    while (preload.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
      EXPECT_TRUE(Turn().ok());
    return preload.get();
  }

  // Returns true if the order ends the attempt.
  bool Obey(wire::Slot& slot, Outcome* outcome) const {
    for (size_t at = 0; at < slot.order.write_size;) {
      wire::WriteHead head;
      memcpy(&head, slot.to_preload + at, sizeof head);
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      void* target = reinterpret_cast<void*>(head.address);
      if (head.address != wire::WriteHead::kToPayload)
        memcpy(target, slot.to_preload + at + sizeof head, head.size);
      at += sizeof head + head.size;
    }
    if (slot.order.kind == wire::Order::kBorrow) {
      wire::Ring ring;
      wire::Packet packet(ring);
      EXPECT_GT(recvmsg(node_.get(), packet.ForReceiving(), 0), 0);
      outcome->fd = UniqueFd(packet.ReceivedFd());
    }
    outcome->blocked = slot.order.kind == wire::Order::kBlocked;
    outcome->error = outcome->blocked ? 0 : slot.order.error;
    return outcome->blocked || slot.order.kind == wire::Order::kDone;
  }

  absl::Status Turn() {
    RETURN_IF_ERROR(server_->Listen(-1).status());
    return server_->AnswerCalls();
  }

  static bool IsSignalled(const UniqueFd& fd) {
    pollfd one{fd.get(), POLLIN};
    return poll(&one, 1, 0) == 1;
  }

  Outcome OnEpoll(wire::Attempt::Purpose purpose, uint32_t events) {
    const wire::WaitEntry entry{kHandle, events};
    return Attempt({.call = {.function = wire::Function::kEpoll, .size = 1}, .purpose = purpose},
                   {reinterpret_cast<const char*>(&entry), sizeof entry});
  }

  static wire::Call IoctlCall(uint32_t request, const void* argument) {
    return {.function = wire::Function::kIoctl,
            .request = request,
            .address = reinterpret_cast<uintptr_t>(argument)};
  }

  int Ioctl(uint32_t request, const void* argument) {
    return Attempt({IoctlCall(request, argument)}).error;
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

  Mapping Map(uint32_t index) { return MapOffset(OnBuffer(VIDIOC_QUERYBUF, index).m.offset); }

  Mapping MapOffset(uint32_t offset) {
    const Outcome mapped =
        Attempt({{.function = wire::Function::kMmap, .size = 4096, .offset = offset}});
    return MapFile(mapped.fd.get(), 4096, PROT_READ).value();
  }

  static constexpr v4l2_buf_type kType = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const TempDir folder_ = TempDir::Create().value();
  EchoDevice device_;
  std::unique_ptr<Server> server_;
  Mapping memory_;
  UniqueFd node_;
};

TEST_F(ServerTest, TheDeviceGetsTheDecodedCallAndTheProgramItsAnswer) {
  v4l2_control control{.id = V4L2_CID_GAIN};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  EXPECT_EQ(control.value, 42);
  const pb::Event& call = device_.last.event;
  EXPECT_EQ(call.device(), kNode);
  EXPECT_EQ(call.handle(), kHandle);
  EXPECT_EQ(NameOf(call.ioctl()), "VIDIOC_G_CTRL");
  EXPECT_EQ(call.ioctl().before().control().id(), uint32_t{V4L2_CID_GAIN});
}

TEST_F(ServerTest, AnUnreadableArgumentReachesTheDeviceAsABadAddress) {
  Ioctl(VIDIOC_G_CTRL, nullptr);
  EXPECT_TRUE(device_.last.event.ioctl().bad_address());
}

TEST_F(ServerTest, AFileIsClosedWithItsLastDescriptor) {
  UniqueFd copy(dup(node_.get()));
  node_ = UniqueFd();
  ASSERT_TRUE(Turn().ok());
  EXPECT_THAT(device_.closed, testing::IsEmpty());
  copy = UniqueFd();
  ASSERT_TRUE(Turn().ok());
  EXPECT_THAT(device_.closed, testing::ElementsAre(kHandle));
}

TEST_F(ServerTest, ABlockedCallHoldsUpNoOtherAndIsWokenWithoutTakingTheFrame) {
  device_.has_frames = false;
  v4l2_buffer buffer{.type = kType};
  const Outcome dequeue = Attempt({.call = IoctlCall(VIDIOC_DQBUF, &buffer), .tid = 7});
  ASSERT_TRUE(dequeue.blocked);
  v4l2_control control{};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  ASSERT_NE(server_->OldestCall(), nullptr);
  EXPECT_TRUE(Does(server_->OldestCall()->event, api::DEQUEUE));
  EXPECT_FALSE(IsSignalled(dequeue.fd));
  EXPECT_EQ(Ioctl(VIDIOC_STREAMON, &kType), 0);
  EXPECT_TRUE(IsSignalled(dequeue.fd));
  EXPECT_EQ(server_->OldestCall(), nullptr);
  EXPECT_TRUE(Does(device_.last.event, api::START));
}

TEST_F(ServerTest, ABlockedCallIsForgottenWhenItsThreadGivesItUpOrCallsAgain) {
  device_.has_frames = false;
  v4l2_buffer buffer{.type = kType};
  Outcome dequeue = Attempt({IoctlCall(VIDIOC_DQBUF, &buffer)});
  ASSERT_NE(server_->OldestCall(), nullptr);
  dequeue.fd = UniqueFd();
  ASSERT_TRUE(Turn().ok());
  EXPECT_EQ(server_->OldestCall(), nullptr);

  dequeue = Attempt({IoctlCall(VIDIOC_DQBUF, &buffer)});
  v4l2_control control{};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  EXPECT_EQ(server_->OldestCall(), nullptr);
}

TEST_F(ServerTest, ASignalEndsOnlyACallThatBlocks) {
  v4l2_buffer buffer{.type = kType};
  const wire::Attempt last{.call = IoctlCall(VIDIOC_DQBUF, &buffer),
                           .purpose = wire::Attempt::kLastTry};
  EXPECT_EQ(Attempt(last).error, 0);
  device_.has_frames = false;
  EXPECT_EQ(Attempt(last).error, EINTR);
}

TEST_F(ServerTest, BytesThatAreNoRingAreIgnored) {
  for (const std::string junk : {"x", "twelve bytes", "a write that bypassed the preload"})
    ASSERT_GT(write(node_.get(), junk.data(), junk.size()), 0);
  v4l2_control control{};
  EXPECT_EQ(Ioctl(VIDIOC_G_CTRL, &control), 0);
  EXPECT_EQ(control.value, 42);
}

TEST_F(ServerTest, TheEventfdOfAWatchFollowsTheNode) {
  device_.has_frames = false;
  const Outcome watch = OnEpoll(wire::Attempt::kWatch, EPOLLIN);
  EXPECT_FALSE(IsSignalled(watch.fd));
  EXPECT_EQ(Ioctl(VIDIOC_STREAMON, &kType), 0);
  EXPECT_TRUE(IsSignalled(watch.fd));
  OnEpoll(wire::Attempt::kCall, EPOLLIN);
  EXPECT_TRUE(IsSignalled(watch.fd));
  device_.has_frames = false;
  ASSERT_TRUE(Turn().ok());
  EXPECT_FALSE(IsSignalled(watch.fd));
}

TEST_F(ServerTest, AnEdgeTriggeredWatchIsQuietUntilTheNodeChanges) {
  const Outcome watch = OnEpoll(wire::Attempt::kWatch, EPOLLIN | EPOLLET);
  EXPECT_TRUE(IsSignalled(watch.fd));
  OnEpoll(wire::Attempt::kCall, EPOLLIN | EPOLLET);
  EXPECT_FALSE(IsSignalled(watch.fd));
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_TRUE(IsSignalled(watch.fd));
}

TEST_F(ServerTest, ABufferCanBeMappedWithoutAQuery) {
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping guessed = MapOffset(EchoDevice::OffsetOf(0));
  OnBuffer(VIDIOC_QBUF, 0);
  const Mapping mentioned = MapOffset(OnBuffer(VIDIOC_QBUF, 1).m.offset);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(guessed.get(), kFrame);
  EXPECT_STREQ(mentioned.get(), "");
  OnBuffer(VIDIOC_DQBUF, 1);
  EXPECT_STREQ(mentioned.get(), kFrame);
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

TEST_F(ServerTest, NoFrameGoesIntoUserMemoryThatIsNotQueued) {
  Allocate(V4L2_MEMORY_USERPTR);
  char memory[16] = {};
  OnBuffer(VIDIOC_QBUF, 0, memory, sizeof memory);
  EXPECT_EQ(Ioctl(VIDIOC_STREAMOFF, &kType), 0);
  OnBuffer(VIDIOC_DQBUF, 0, memory);
  EXPECT_STREQ(memory, "");
}

TEST_F(ServerTest, TheDriversOwnBufferGetsItsFrameEvenIfItIsNotQueued) {
  Allocate(V4L2_MEMORY_MMAP);
  const Mapping memory = Map(0);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(memory.get(), kFrame);
}

TEST_F(ServerTest, BuffersWithOneOffsetShareTheirMemory) {
  device_.offsets = 1;
  Allocate(V4L2_MEMORY_MMAP);
  const uint32_t offset = OnBuffer(VIDIOC_QUERYBUF, 0).m.offset;
  OnBuffer(VIDIOC_QUERYBUF, 1);
  const Mapping memory = MapOffset(offset);
  OnBuffer(VIDIOC_QBUF, 0);
  OnBuffer(VIDIOC_DQBUF, 0);
  EXPECT_STREQ(memory.get(), kFrame);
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
  Ring({IoctlCall(VIDIOC_G_CTRL, &control)});
  EXPECT_EQ(Turn(), device_.verdict);
}

}  // namespace
}  // namespace v4l2tape
