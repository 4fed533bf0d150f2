#include "grabber.h"

#include <fcntl.h>
#include <linux/videodev2.h>
#include <sys/ioctl.h>
#include <unistd.h>

int Grab(const std::string& device, int wanted) {
  const int fd = open(device.c_str(), O_RDWR);
  v4l2_requestbuffers request{};
  request.count = 1;
  request.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  request.memory = V4L2_MEMORY_MMAP;
  v4l2_buffer buffer{};
  buffer.type = request.type;
  buffer.memory = request.memory;
  int sound = 0;
  if (ioctl(fd, VIDIOC_REQBUFS, &request) == 0 && ioctl(fd, VIDIOC_STREAMON, &request.type) == 0) {
    for (int i = 0; i < wanted; ++i) {
      if (ioctl(fd, VIDIOC_QBUF, &buffer) != 0 || ioctl(fd, VIDIOC_DQBUF, &buffer) != 0) break;
      if ((buffer.flags & V4L2_BUF_FLAG_ERROR) == 0) ++sound;
    }
  }
  close(fd);
  return sound;
}
