// Streams a few buffers of any type, with any kind of memory and any way of waiting.

#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/select.h>

#include <array>
#include <map>

#include "tests/programs/node.h"

namespace {

constexpr uint32_t kBuffers = 3;

// A v4l2_buffer whose planes read alike in both APIs.
struct Buffer {
  Buffer(uint32_t type, uint32_t memory, uint32_t index) {
    raw = {.index = index, .type = type, .memory = memory};
    if (!V4L2_TYPE_IS_MULTIPLANAR(type)) return;
    raw.m.planes = planes.data();
    raw.length = planes.size();
  }
  Buffer(const Buffer&) = delete;

  void Call(int fd, unsigned long request) { Require(Attempt(fd, request) == 0, "buffer ioctl"); }

  int Attempt(int fd, unsigned long request) {
    const bool single = !V4L2_TYPE_IS_MULTIPLANAR(raw.type);
    if (single) {
      raw.bytesused = planes[0].bytesused;
      raw.length = planes[0].length;
      raw.m.userptr = planes[0].m.userptr;
    }
    const int error = Try(fd, request, &raw);
    if (single) planes[0] = {raw.bytesused, raw.length, {.userptr = raw.m.userptr}};
    count = single ? 1 : raw.length;
    return error;
  }

  v4l2_buffer raw;
  std::array<v4l2_plane, VIDEO_MAX_PLANES> planes{};
  uint32_t count = 0;
};

struct Plane {
  char* bytes;
  v4l2_plane offer;
};

char* Map(int fd, size_t length, off_t offset) {
  void* bytes = mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);
  Require(bytes != MAP_FAILED, "mmap");
  return static_cast<char*>(bytes);
}

// Memory that ends at a page with no access.
char* Guarded(size_t length) {
  const size_t page = getpagesize();
  const size_t size = (length + page - 1) / page * page;
  auto* bytes = static_cast<char*>(
      mmap(nullptr, size + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  Require(bytes != MAP_FAILED && mprotect(bytes + size, page, PROT_NONE) == 0, "mprotect");
  return bytes + size - length;
}

void Await(int fd, const std::string& how, bool output) {
  const short events = output ? POLLOUT : POLLIN;
  if (how == "poll") {
    pollfd watch{fd, events, 0};
    Require(poll(&watch, 1, 10000) == 1 && watch.revents == events, "poll");
  } else if (how == "select") {
    fd_set set;
    FD_ZERO(&set);
    FD_SET(fd, &set);
    timeval time{10, 0};
    Require(select(fd + 1, output ? nullptr : &set, output ? &set : nullptr, nullptr, &time) == 1,
            "select");
  } else if (how == "epoll") {
    const int set = epoll_create1(0);
    epoll_event event{static_cast<uint32_t>(events), {.u32 = 7}};
    Require(epoll_ctl(set, EPOLL_CTL_ADD, fd, &event) == 0, "epoll_ctl");
    event = {};
    Require(epoll_wait(set, &event, 1, 10000) == 1 && event.data.u32 == 7, "epoll_wait");
    close(set);
  }
}

class Queue {
 public:
  explicit Queue(const Words& words)
      : wait_(words.at(3)),
        fd_(open(words[0].c_str(), access_ | (wait_ == "block" ? 0 : O_NONBLOCK))),
        exporter_(words.size() > 4 ? OpenNode(words[4]) : -1),
        type_(std::stoi(words[1])),
        memory_(std::stoi(words[2])) {
    Require(fd_ >= 0, words[0].c_str());
    v4l2_requestbuffers request{kBuffers, type_, memory_};
    MUST(fd_, VIDIOC_REQBUFS, &request);
    request = {kBuffers, V4L2_BUF_TYPE_VIDEO_OUTPUT, V4L2_MEMORY_MMAP};
    if (exporter_ >= 0) MUST(exporter_, VIDIOC_REQBUFS, &request);
    for (uint32_t index = 0; index < kBuffers; ++index) Allocate(index);
  }

  std::string Run() {
    for (uint32_t index = 0; index < kBuffers; ++index) Enqueue(index);
    MUST(fd_, VIDIOC_STREAMON, &type_);
    std::string lines;
    if (Knob("SWAP_DMABUF", 0) != 0) {
      // The driver and the mapping keep the first buffer, but its descriptor now means the second.
      dup2(planes_[1][0].offer.m.fd, planes_[0][0].offer.m.fd);
      for (uint32_t index = 0; index < kBuffers; ++index) Dequeue(&lines);
      return lines;
    }
    for (int frame = 0; frame < Knob("FRAMES", 5); ++frame) Enqueue(Dequeue(&lines));
    MUST(fd_, VIDIOC_STREAMOFF, &type_);
    v4l2_requestbuffers none{0, type_, memory_};
    MUST(fd_, VIDIOC_REQBUFS, &none);
    none = {0, V4L2_BUF_TYPE_VIDEO_OUTPUT, V4L2_MEMORY_MMAP};
    if (exporter_ >= 0) MUST(exporter_, VIDIOC_REQBUFS, &none);
    close(fd_);
    return lines;
  }

 private:
  void Allocate(uint32_t index) {
    Buffer buffer(type_, memory_, index);
    buffer.Call(fd_, VIDIOC_QUERYBUF);
    for (uint32_t i = 0; i < buffer.count; ++i) {
      Plane plane{nullptr, buffer.planes[i]};
      const size_t length = plane.offer.length;
      if (memory_ == V4L2_MEMORY_MMAP && access_ != O_RDWR) {
        v4l2_exportbuffer exported{type_, index, i, O_RDWR};
        MUST(fd_, VIDIOC_EXPBUF, &exported);
        plane.bytes = Map(exported.fd, length, 0);
      } else if (memory_ == V4L2_MEMORY_MMAP) {
        plane.bytes = Map(fd_, length, static_cast<off_t>(plane.offer.m.mem_offset));
      } else if (memory_ == V4L2_MEMORY_USERPTR) {
        plane.bytes = Guarded(length);
        plane.offer.m.userptr = reinterpret_cast<uintptr_t>(plane.bytes);
      } else {
        v4l2_exportbuffer exported{V4L2_BUF_TYPE_VIDEO_OUTPUT, index, 0, O_RDWR};
        MUST(exporter_, VIDIOC_EXPBUF, &exported);
        plane.offer.m.fd = exported.fd;
        plane.bytes = Map(exported.fd, length, 0);
      }
      planes_[index].push_back(plane);
    }
  }

  void Enqueue(uint32_t index) {
    Buffer buffer(type_, memory_, index);
    buffer.raw.field = V4L2_FIELD_INTERLACED;
    for (size_t i = 0; i < planes_[index].size(); ++i) {
      const Plane& plane = planes_[index][i];
      buffer.planes[i] = plane.offer;
      if (!V4L2_TYPE_IS_OUTPUT(type_)) continue;
      buffer.planes[i].bytesused = plane.offer.length;
      memset(plane.bytes, ++fills_, plane.offer.length);
      plane.bytes[1] = static_cast<char>(Knob("PIXEL", 0));
    }
    buffer.Call(fd_, VIDIOC_QBUF);
  }

  uint32_t Dequeue(std::string* lines) {
    Buffer buffer(type_, memory_, 0);
    for (int error = EAGAIN; error != 0;) {
      for (int i = 0; i < Knob("WAITS", 1); ++i) Await(fd_, wait_, V4L2_TYPE_IS_OUTPUT(type_));
      error = buffer.Attempt(fd_, VIDIOC_DQBUF);
      Require(error == 0 || error == EAGAIN, "VIDIOC_DQBUF");
      if (error != 0) usleep(2000);
    }
    const v4l2_buffer& raw = buffer.raw;
    *lines += "buffer " + std::to_string(raw.index) + " sequence " + std::to_string(raw.sequence) +
              " at " + std::to_string(raw.timestamp.tv_sec) + "+" +
              std::to_string(raw.timestamp.tv_usec);
    for (uint32_t i = 0; i < buffer.count; ++i) {
      const Plane& plane = planes_.at(raw.index).at(i);
      const v4l2_plane& given = buffer.planes[i];
      Require(memory_ != V4L2_MEMORY_USERPTR || given.m.userptr == plane.offer.m.userptr,
              "userptr");
      Require(memory_ != V4L2_MEMORY_DMABUF || given.m.fd == plane.offer.m.fd, "fd");
      *lines += " " + std::to_string(given.bytesused) + ":" +
                std::to_string(Hash(plane.bytes, given.bytesused));
    }
    *lines += "\n";
    return raw.index;
  }

  int access_ = Knob("ACCESS", O_RDWR);  // With any other, videobuf2 maps only exported buffers.
  std::string wait_;
  int fd_;
  int exporter_;
  uint32_t type_;
  uint32_t memory_;
  std::map<uint32_t, std::vector<Plane>> planes_;
  int fills_ = 0;
};

}  // namespace

std::string Stream(const Words& words) { return Queue(words).Run(); }
