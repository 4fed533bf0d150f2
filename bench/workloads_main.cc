// The loops that bench/speed times. Each prints its costs in nanoseconds.
//
//   workloads same COUNT      VIDIOC_G_FMT, the same each time
//   workloads varied COUNT    VIDIOC_G_FMT, with different bytes in the argument each time
//   workloads socket COUNT    a round trip of one byte to another process, over a socket pair
//   workloads others COUNT    read, write, poll and stat, on files that are not V4L2 nodes
//   workloads guarded COUNT   the same, under the seccomp filter of replay/server/node_guard.h
//   workloads frames COUNT    1080p frames: wall and thread CPU time for each, and that of a memcpy
//                             in a loop of nothing else
//   workloads copies COUNT    the same, and the time of a memcpy of each frame as it arrives

#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>

#include "base/clock.h"
#include "replay/server/node_guard.h"
#include "tests/programs/node.h"

namespace {

using v4l2tape::Nanos;
using v4l2tape::Now;

Nanos ThreadTime() {
  timespec time;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return time.tv_sec * v4l2tape::kSecond + time.tv_nsec;
}

template <typename Step>
double Cost(int count, const Step& step) {
  const Nanos start = Now();
  for (int i = 0; i < count; ++i) step(i);
  return static_cast<double>(Now() - start) / count;
}

void Formats(int count, bool varied) {
  const int fd = OpenNode("/dev/video0");
  printf("%f\n", Cost(count, [&](int i) {
           v4l2_format format{V4L2_BUF_TYPE_VIDEO_CAPTURE};
           format.fmt.pix.width = varied ? i : 0;
           MUST(fd, VIDIOC_G_FMT, &format);
         }));
}

void RoundTrips(int count) {
  int ends[2];
  Require(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) == 0, "socketpair");
  char byte = 0;
  if (fork() == 0) {
    close(ends[0]);
    while (read(ends[1], &byte, 1) == 1 && write(ends[1], &byte, 1) == 1) {
    }
    _exit(0);
  }
  printf("%f\n", Cost(count, [&](int) {
           Require(write(ends[0], &byte, 1) == 1 && read(ends[0], &byte, 1) == 1, "round trip");
         }));
}

// Takes the minimum of many short runs, because the overhead being measured is far below the timing
// noise.
void Others(int count) {
  const int fd = OpenNode("/dev/zero");
  char bytes[64] = {};
  pollfd watch{fd, POLLIN, 0};
  struct stat status;
  const auto least = [&](const auto& step) {
    double cost = 1e9;
    for (int run = 0; run < count / 500; ++run) cost = std::min(cost, Cost(500, step));
    printf("%f ", cost);
  };
  least([&](int) { Require(read(fd, bytes, sizeof bytes) > 0, "read"); });
  least([&](int) { Require(write(fd, bytes, sizeof bytes) > 0, "write"); });
  least([&](int) { Require(poll(&watch, 1, 0) == 1, "poll"); });
  least([&](int) { Require(stat("/usr/bin/env", &status) == 0, "stat"); });
  puts("");
}

void Frames(int count, bool copies) {
  const int fd = OpenNode("/dev/video0");
  v4l2_format format{V4L2_BUF_TYPE_VIDEO_CAPTURE, {.pix = {1920, 1080, V4L2_PIX_FMT_YUYV}}};
  MUST(fd, VIDIOC_S_FMT, &format);
  const size_t size = format.fmt.pix.sizeimage;
  Require(size == size_t{1920} * 1080 * 2, "the node has no such format");
  v4l2_requestbuffers request{4, format.type, V4L2_MEMORY_MMAP};
  MUST(fd, VIDIOC_REQBUFS, &request);
  v4l2_buffer buffer{.type = format.type, .memory = V4L2_MEMORY_MMAP};
  std::vector<void*> buffers;
  for (uint32_t index = 0; index < request.count; ++index) {
    buffer.index = index;
    MUST(fd, VIDIOC_QUERYBUF, &buffer);
    buffers.push_back(mmap(nullptr, size, PROT_READ, MAP_SHARED, fd, buffer.m.offset));
    Require(buffers.back() != MAP_FAILED, "mmap");
    MUST(fd, VIDIOC_QBUF, &buffer);
  }
  MUST(fd, VIDIOC_STREAMON, &format.type);
  const auto cycle = [&](int) {
    MUST(fd, VIDIOC_DQBUF, &buffer);
    MUST(fd, VIDIOC_QBUF, &buffer);
  };
  Cost(4, cycle);
  Nanos began = ThreadTime();
  const double each = Cost(count, cycle);
  const double own = static_cast<double>(ThreadTime() - began) / count;
  std::vector<char> copy(size, 1);
  const auto time_copy = [&](size_t index) {
    began = ThreadTime();
    memcpy(copy.data(), buffers[index], size);
    asm volatile("" : : "r"(copy.data()) : "memory");
    return static_cast<double>(ThreadTime() - began);
  };
  double in_stream = 0;
  for (int i = 0; copies && i < count; ++i) {
    MUST(fd, VIDIOC_DQBUF, &buffer);
    in_stream += time_copy(buffer.index) / count;
    MUST(fd, VIDIOC_QBUF, &buffer);
  }
  MUST(fd, VIDIOC_STREAMOFF, &format.type);
  double in_loop = 0;
  for (int i = 0; i < 16; ++i) in_loop += time_copy(i % buffers.size()) / 16;
  printf("%f %f %f %f\n", each, own, in_loop, in_stream);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const std::string mode = argv[1];
  const auto count = static_cast<int>(strtol(argv[2], nullptr, 10));
  if (mode == "others" || mode == "guarded") {
    Require(mode == "others" ||
                (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && v4l2tape::GuardRealNodes()),
            "seccomp");
    Others(count);
  } else if (mode == "socket") {
    RoundTrips(count);
  } else if (mode == "frames" || mode == "copies") {
    Frames(count, mode == "copies");
  } else {
    Formats(count, mode == "varied");
  }
}
