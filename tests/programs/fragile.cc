// A capture program with planted faults, for `fuzz-app` to find. Each needs a different answer.

#include <sys/mman.h>

#include <csignal>

#include "tests/programs/node.h"

void Fragile(const Words& words) {
  // 1: the faults that legal answers set off. 2: the one that needs a faulty driver.
  const int planted = Knob("PLANTED", 1);
  const int fd = OpenNode(words.at(0));
  v4l2_format format{V4L2_BUF_TYPE_VIDEO_CAPTURE, {.pix = {320, 180, V4L2_PIX_FMT_YUYV}}};
  MUST(fd, VIDIOC_S_FMT, &format);
  // It takes the lines to have no padding.
  if (planted == 1 && format.fmt.pix.bytesperline > 2 * format.fmt.pix.width) abort();

  // It lists every size of a range.
  v4l2_frmsizeenum sizes{.pixel_format = V4L2_PIX_FMT_YUYV};
  if (Try(fd, VIDIOC_ENUM_FRAMESIZES, &sizes) == 0 && planted == 1 &&
      sizes.type != V4L2_FRMSIZE_TYPE_DISCRETE) {
    Words names;
    for (uint64_t i = 0; i < uint64_t{sizes.stepwise.max_width} * sizes.stepwise.max_height; ++i)
      names.emplace_back(100, 'x');
  }

  v4l2_requestbuffers request{2, format.type, V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_REQBUFS, &request);
  v4l2_buffer buffer{.type = format.type, .memory = V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_QUERYBUF, &buffer);
  const void* pixels = mmap(nullptr, buffer.length, PROT_READ, MAP_SHARED, fd, buffer.m.offset);
  Require(pixels != MAP_FAILED, "mmap");
  MUST(fd, VIDIOC_STREAMON, &format.type);
  for (int frame = 0; frame < 4; ++frame) {
    MUST(fd, VIDIOC_QBUF, &buffer);
    const int error = Try(fd, VIDIOC_DQBUF, &buffer);
    // It waits for an unplugged camera to come back.
    if (planted == 1 && error == ENODEV) pause();
    Require(error == 0, "VIDIOC_DQBUF");
    // It trusts the driver's count of bytes, which only a faulty driver gets wrong.
    if (planted == 2 && buffer.bytesused > buffer.length) raise(SIGSEGV);
  }
}
