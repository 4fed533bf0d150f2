// For musl: makes longjmp run the cleanup handlers (cleanup.h) of the frames that it leaves, as
// glibc's does.

#include <csetjmp>

#include "intercept/preload/cleanup.h"
#include "intercept/preload/libc.h"

#ifndef __GLIBC__

namespace v4l2tape::preload {
namespace {

void RunCleanupsBelow(const jmp_buf target) {
  // Where musl's setjmp stores the stack pointer, in words.
#if defined(__x86_64__)
  constexpr int kStackPointer = 6;
#elif defined(__aarch64__)
  constexpr int kStackPointer = 13;
#else
  constexpr int kStackPointer = 8;
#endif
  const uintptr_t stack = reinterpret_cast<const uintptr_t*>(target)[kStackPointer];
  // A new handler points to the innermost of the others.
  CleanupHandler probe;
  _pthread_cleanup_push(&probe, nullptr, nullptr);
  _pthread_cleanup_pop(&probe, 0);
  for (CleanupHandler* left = probe.__next; left != nullptr && AddressOf(left) < stack;
       left = left->__next)
    _pthread_cleanup_pop(left, 1);
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_JUMP(name)                           \
  WRAP(void, name, (jmp_buf target, int value)) { \
    RunCleanupsBelow(target);                     \
    NEXT(name)(target, value);                    \
  }

WRAP_JUMP(longjmp)
WRAP_JUMP(_longjmp)
WRAP_JUMP(siglongjmp)
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

}  // namespace v4l2tape::preload

#endif  // __GLIBC__
