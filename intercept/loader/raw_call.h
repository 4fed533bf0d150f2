// A system call without libc, for the loader and the launcher.

#ifndef V4L2_TAPE_INTERCEPT_LOADER_RAW_CALL_H_
#define V4L2_TAPE_INTERCEPT_LOADER_RAW_CALL_H_

namespace v4l2tape {

// Returns the result, or a negated errno.
inline long RawCall(long number, long a = 0, long b = 0, long c = 0, long d = 0, long e = 0,
                    long f = 0) {
#if defined(__x86_64__)
  register long r10 asm("r10") = d;
  register long r8 asm("r8") = e;
  register long r9 asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return number;
#else
#ifdef __aarch64__
#define V4L2_TAPE_REGISTER(index) asm("x" #index)
  register long call asm("x8") = number;
#else
#define V4L2_TAPE_REGISTER(index) asm("r" #index)
  register long call asm("r7") = number;
#endif
  register long r0 V4L2_TAPE_REGISTER(0) = a;
  register long r1 V4L2_TAPE_REGISTER(1) = b;
  register long r2 V4L2_TAPE_REGISTER(2) = c;
  register long r3 V4L2_TAPE_REGISTER(3) = d;
  register long r4 V4L2_TAPE_REGISTER(4) = e;
  register long r5 V4L2_TAPE_REGISTER(5) = f;
  asm volatile("svc #0"
               : "+r"(r0)
               : "r"(call), "r"(r1), "r"(r2), "r"(r3), "r"(r4), "r"(r5)
               : "memory");
  return r0;
#endif
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_LOADER_RAW_CALL_H_
