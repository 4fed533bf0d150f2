// Cleanup handlers that glibc runs when a thread is cancelled, and also when longjmp leaves the
// frame that holds the buffer. It exports these functions, but its headers no longer declare them.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_

#include <pthread.h>

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" void _pthread_cleanup_push(_pthread_cleanup_buffer*, void (*handler)(void*), void*);
extern "C" void _pthread_cleanup_pop(_pthread_cleanup_buffer*, int run_handler);
// NOLINTEND(bugprone-reserved-identifier)

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_CLEANUP_H_
