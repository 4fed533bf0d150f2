// A test that pulls its camera out, and plugs it in again.

#include <fcntl.h>
#include <linux/videodev2.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <iostream>
#include <string>

#include "v4l2_tape/camera.h"

namespace {

// The code under test. Returns "" if there is no camera.
std::string NameOf(const std::string& device) {
  const int fd = open(device.c_str(), O_RDWR);
  v4l2_capability capability{};
  ioctl(fd, VIDIOC_QUERYCAP, &capability);
  close(fd);
  return reinterpret_cast<const char*>(capability.card);
}

bool Holds(bool condition, const char* claim) {
  if (!condition) std::cerr << "not true: " << claim << "\n";
  return condition;
}

}  // namespace

int main() {
  using v4l2_tape::Camera;
  const std::string name = NameOf("/dev/video0");
  const bool passed = Holds(!name.empty(), "the camera has a name") &&
                      Holds(Camera::Unplug() && NameOf("/dev/video0").empty(), "it goes") &&
                      Holds(NameOf(Camera::Plug()) == name, "it comes back");
  return passed ? 0 : 1;
}
