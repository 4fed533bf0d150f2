// Programs whose calls depend on a clock.
//
//   timed for SECONDS       streams for that long
//   timed grabber SECONDS   one thread keeps the latest frame, which another looks at 5 times a
//   second timed fresh SECONDS     works for a while on each frame, and drops those that are late
//   timed watchdog SECONDS  streams until no frame has come for that long
//
// WIDTH and BRIGHTNESS in the environment change what they ask for.

#include <poll.h>
#include <sys/mman.h>

#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>

#include "tests/programs/node.h"

namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

class Capture {
 public:
  Capture() {
    v4l2_format format{
        kType, {.pix = {static_cast<uint32_t>(Knob("WIDTH", 320)), 180, V4L2_PIX_FMT_YUYV}}};
    MUST(fd_, VIDIOC_S_FMT, &format);
    v4l2_streamparm rate{kType, {.capture = {.timeperframe = {1, 30}}}};
    MUST(fd_, VIDIOC_S_PARM, &rate);
    v4l2_control brightness{V4L2_CID_BRIGHTNESS, Knob("BRIGHTNESS", 128)};
    MUST(fd_, VIDIOC_S_CTRL, &brightness);
    v4l2_requestbuffers request{4, kType, V4L2_MEMORY_MMAP};
    MUST(fd_, VIDIOC_REQBUFS, &request);
    for (uint32_t index = 0; index < request.count; ++index) {
      v4l2_buffer buffer{.index = index, .type = kType, .memory = V4L2_MEMORY_MMAP};
      MUST(fd_, VIDIOC_QUERYBUF, &buffer);
      memory_.push_back(mmap(nullptr, buffer.length, PROT_READ, MAP_SHARED, fd_, buffer.m.offset));
      MUST(fd_, VIDIOC_QBUF, &buffer);
    }
    MUST(fd_, VIDIOC_STREAMON, &kType);
  }
  Capture(const Capture&) = delete;
  ~Capture() { MUST(fd_, VIDIOC_STREAMOFF, &kType); }

  struct Frame {
    uint32_t sequence;
    uint32_t hash;
    Clock::time_point time;
  };

  bool IsReadyWithin(Seconds timeout) const {
    pollfd node{fd_, POLLIN};
    return poll(&node, 1, static_cast<int>(timeout / 1ms)) == 1;
  }

  Frame Next() {
    v4l2_buffer buffer{.type = kType, .memory = V4L2_MEMORY_MMAP};
    MUST(fd_, VIDIOC_DQBUF, &buffer);
    const Frame frame{
        buffer.sequence, Hash(memory_[buffer.index], buffer.bytesused / 8),
        Clock::time_point(buffer.timestamp.tv_sec * 1s + buffer.timestamp.tv_usec * 1us)};
    MUST(fd_, VIDIOC_QBUF, &buffer);
    // vivid may repeat a sequence number when its host is busy.
    Require(frame.sequence >= last_.sequence && frame.time > last_.time, "the order of frames");
    return last_ = frame;
  }

  void PollGain() const {
    v4l2_control gain{V4L2_CID_GAIN};
    MUST(fd_, VIDIOC_G_CTRL, &gain);
  }

 private:
  static constexpr uint32_t kType = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const int fd_ = OpenNode("/dev/video0");
  std::vector<void*> memory_;
  Frame last_{};
};

void StreamFor(Capture& stream, Clock::time_point end) {
  int count = 0;
  uint32_t hash = 0;
  for (; Clock::now() < end; ++count) hash = hash * 31 + stream.Next().hash;
  printf("%d frames, hash %x\n", count, hash);
}

void Grab(Capture& stream, Clock::time_point end) {
  std::mutex mutex;
  Capture::Frame latest{};
  std::atomic<bool> stop = false;
  std::thread grabber([&] {
    while (!stop) {
      const Capture::Frame frame = stream.Next();
      const std::lock_guard lock(mutex);
      latest = frame;
    }
  });
  while (Clock::now() < end) {
    std::this_thread::sleep_for(200ms);
    stream.PollGain();
    const std::lock_guard lock(mutex);
    printf("frame %u, hash %x\n", latest.sequence, latest.hash);
  }
  stop = true;
  grabber.join();
}

void DropLate(Capture& stream, Clock::time_point end) {
  int used = 0;
  int dropped = 0;
  while (Clock::now() < end) {
    const bool late = Clock::now() - stream.Next().time > 100ms;
    ++(late ? dropped : used);
    if (!late) std::this_thread::sleep_for(50ms);
  }
  printf("used %d, dropped %d\n", used, dropped);
  Require(used > 0, "no frame was fresh");
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const std::string mode = argv[1];
  const Seconds length(strtod(argv[2], nullptr));
  Capture stream;
  const Clock::time_point start = Clock::now();
  const auto end = start + std::chrono::duration_cast<Clock::duration>(length);
  if (mode == "for") StreamFor(stream, end);
  if (mode == "grabber") Grab(stream, end);
  if (mode == "fresh") DropLate(stream, end);
  if (mode != "watchdog") return 0;
  while (stream.IsReadyWithin(length)) stream.Next();
  printf("stalled after %.1f s\n", Seconds(Clock::now() - start).count());
}
