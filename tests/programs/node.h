// What the test programs share. They use the build machine's own V4L2 headers, as any program does.
// Their output is the same for every word size.

#ifndef V4L2_TAPE_TESTS_PROGRAMS_NODE_H_
#define V4L2_TAPE_TESTS_PROGRAMS_NODE_H_

#include <fcntl.h>
#include <linux/videodev2.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

using Words = std::vector<std::string>;

inline void Require(bool holds, const char* what) {
  if (holds) return;
  perror(what);
  exit(1);
}

inline int OpenNode(const std::string& path, int flags = 0) {
  const int fd = open(path.c_str(), O_RDWR | flags);
  Require(fd >= 0, path.c_str());
  return fd;
}

#define MUST(fd, request, argument) Require(ioctl(fd, request, argument) == 0, #request)

// The errno, or 0.
inline int Try(int fd, unsigned long request, void* argument) {
  return ioctl(fd, request, argument) == 0 ? 0 : errno;
}

inline uint32_t Hash(const void* bytes, size_t size) {
  uint32_t hash = 1;
  for (size_t i = 0; i < size; ++i) hash = hash * 31 + static_cast<const uint8_t*>(bytes)[i];
  return hash;
}

// Lets a test make a replayed program behave unlike the recorded one.
inline int Knob(const char* name, int usual) {
  const char* value = getenv(name);
  return value == nullptr ? usual : static_cast<int>(strtol(value, nullptr, 10));
}

// Captures a few frames, and fails on some answers. The word is the node.
void Fragile(const Words& words);

// Runs until standard input ends, and prints how many VIDIOC_QUERYCAP it has made. The word is the
// node.
void Storm(const Words& words);

// Returns one line for each frame. The words are: NODE TYPE MEMORY WAIT [NODE-THAT-EXPORTS].
std::string Stream(const Words& words);

#endif  // V4L2_TAPE_TESTS_PROGRAMS_NODE_H_
