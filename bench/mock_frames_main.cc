// Measures how fast /dev/video0 delivers 1080p YUYV frames, and compares that with a memcpy of the
// same frames.

#include <sys/mman.h>

#include <array>

#include "base/clock.h"
#include "tests/programs/node.h"

int main() {
  using v4l2tape::Now;
  constexpr int kFrames = 2000;
  constexpr uint32_t kBuffers = 4;
  constexpr size_t kLoop = 8;  // The number of distinct frames that the mock cycles through.
  const int fd = OpenNode("/dev/video0");
  v4l2_format format{V4L2_BUF_TYPE_VIDEO_CAPTURE, {.pix = {1920, 1080, V4L2_PIX_FMT_YUYV}}};
  MUST(fd, VIDIOC_S_FMT, &format);
  const size_t size = format.fmt.pix.sizeimage;
  Require(size == 1920 * 1080 * 2, "the mock has no such format");
  v4l2_requestbuffers request{kBuffers, format.type, V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_REQBUFS, &request);
  v4l2_buffer buffer{.type = format.type, .memory = V4L2_MEMORY_MMAP};
  for (uint32_t index = 0; index < kBuffers; ++index) {
    buffer.index = index;
    MUST(fd, VIDIOC_QUERYBUF, &buffer);
    Require(mmap(nullptr, size, PROT_READ, MAP_SHARED, fd, buffer.m.offset) != MAP_FAILED, "mmap");
    MUST(fd, VIDIOC_QBUF, &buffer);
  }
  MUST(fd, VIDIOC_STREAMON, &format.type);
  std::vector<std::vector<char>> sources(kLoop, std::vector<char>(size, 1));
  std::vector<std::vector<char>> targets(kBuffers, std::vector<char>(size, 2));
  const auto rate = [&](const auto& one_frame) {
    for (size_t i = 0; i < kLoop; ++i) one_frame(i);
    const v4l2tape::Nanos start = Now();
    for (int i = 0; i < kFrames; ++i) one_frame(i);
    return kFrames * 1e9 / static_cast<double>(Now() - start);
  };
  const double mocked = rate([&](size_t) {
    MUST(fd, VIDIOC_DQBUF, &buffer);
    MUST(fd, VIDIOC_QBUF, &buffer);
  });
  const double copied = rate([&](size_t i) {
    memcpy(targets[i % kBuffers].data(), sources[i % kLoop].data(), size);
    asm volatile("" ::: "memory");
  });
  printf("mock %.0f frames/s, memcpy %.0f frames/s, ratio %.2f\n", mocked, copied, mocked / copied);
}
