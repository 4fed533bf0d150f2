// A dynamic program that makes its system calls with inline assembly. Prints the driver's name.

#include <fcntl.h>
#include <linux/videodev2.h>
#include <sys/syscall.h>

#include <csignal>
#include <cstdio>

namespace {

[[gnu::always_inline]] inline long Call(long number, long first, const void* second,
                                        const void* third) {
#ifdef __aarch64__
  register long x8 asm("x8") = number;
  register long x0 asm("x0") = first;
  register const void* x1 asm("x1") = second;
  register const void* x2 asm("x2") = third;
  asm volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
  return x0;
#else
  asm volatile("syscall"
               : "+a"(number)
               : "D"(first), "S"(second), "d"(third)
               : "rcx", "r11", "memory");
  return number;
#endif
}

}  // namespace

int main() {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  const long fd = Call(SYS_openat, AT_FDCWD, "/dev/video0", nullptr);
  v4l2_capability capability{};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const long result = Call(SYS_ioctl, fd, reinterpret_cast<void*>(VIDIOC_QUERYCAP), &capability);
  printf("%ld %s\n", result, reinterpret_cast<char*>(capability.driver));
  return result == 0 ? 0 : 1;
}
