// Cleanup handlers that libc runs when a thread is cancelled, and also when longjmp leaves the
// frame that holds the handler. For musl, replay/preload/wrap_jumps.cc adds the latter.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_

#include <pthread.h>

// NOLINTBEGIN(bugprone-reserved-identifier)
#ifdef __GLIBC__
using CleanupHandler = _pthread_cleanup_buffer;

// glibc exports these, but its headers no longer declare them.
extern "C" void _pthread_cleanup_push(CleanupHandler*, void (*function)(void*), void*);
extern "C" void _pthread_cleanup_pop(CleanupHandler*, int run_function);
#else
using CleanupHandler = __ptcb;
#endif
// NOLINTEND(bugprone-reserved-identifier)

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_
