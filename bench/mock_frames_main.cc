// Measures how fast /dev/video0 delivers 1080p frames, in frames a second.
//
//   mock_frames loop LENGTH           YUYV frames that repeat after LENGTH; then memcpy of the same
//   mock_frames once FOURCC FRAMES    from VIDIOC_STREAMON to the last frame

#include <sys/mman.h>

#include "base/clock.h"
#include "tests/programs/node.h"

namespace {

constexpr uint32_t kBuffers = 4;
constexpr v4l2_buf_type kType = V4L2_BUF_TYPE_VIDEO_CAPTURE;

// Sets the format and queues the buffers. Returns the size of one.
size_t Prepare(int fd, uint32_t fourcc) {
  v4l2_format format{kType, {.pix = {1920, 1080, fourcc}}};
  MUST(fd, VIDIOC_S_FMT, &format);
  const v4l2_pix_format& given = format.fmt.pix;
  Require(given.width == 1920 && given.pixelformat == fourcc, "the mock has no such format");
  v4l2_requestbuffers request{kBuffers, kType, V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_REQBUFS, &request);
  for (uint32_t index = 0; index < kBuffers; ++index) {
    v4l2_buffer buffer{.index = index, .type = kType, .memory = V4L2_MEMORY_MMAP};
    MUST(fd, VIDIOC_QUERYBUF, &buffer);
    Require(mmap(nullptr, buffer.length, PROT_READ, MAP_SHARED, fd, buffer.m.offset) != MAP_FAILED,
            "mmap");
    MUST(fd, VIDIOC_QBUF, &buffer);
  }
  return given.sizeimage;
}

template <typename OneFrame>
double Rate(size_t frames, const OneFrame& one_frame) {
  const v4l2tape::Nanos start = v4l2tape::Now();
  for (size_t i = 0; i < frames; ++i) one_frame(i);
  return static_cast<double>(frames) * 1e9 / static_cast<double>(v4l2tape::Now() - start);
}

}  // namespace

int main(int argc, char** argv) {
  const Words words(argv + 1, argv + argc);
  const bool loops = words.size() == 2 && words[0] == "loop";
  Require(loops || (words.size() == 3 && words[1].size() == 4), "arguments");
  const size_t count = strtoul(argv[argc - 1], nullptr, 10);
  const int fd = OpenNode("/dev/video0");
  const std::string name = loops ? "YUYV" : words[1];
  const size_t size = Prepare(fd, v4l2_fourcc(name[0], name[1], name[2], name[3]));
  v4l2_buffer buffer{.type = kType, .memory = V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_STREAMON, &buffer.type);
  const auto take = [&](size_t) {
    MUST(fd, VIDIOC_DQBUF, &buffer);
    MUST(fd, VIDIOC_QBUF, &buffer);
  };
  const double first_pass = Rate(count, take);
  if (!loops) {
    printf("%.1f\n", first_pass);
    return 0;
  }

  constexpr size_t kFrames = 2000;
  std::vector<std::vector<char>> sources(count, std::vector<char>(size, 1));
  std::vector<std::vector<char>> targets(kBuffers, std::vector<char>(size, 2));
  const auto copy = [&](size_t i) {
    memcpy(targets[i % kBuffers].data(), sources[i % count].data(), size);
    asm volatile("" ::: "memory");
  };
  const double mocked = Rate(kFrames, take);
  Rate(count, copy);
  printf("%.1f %.1f\n", mocked, Rate(kFrames, copy));
}
