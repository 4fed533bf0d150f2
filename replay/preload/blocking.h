// A whole call on a node: attempts (attempt.h), with waits between them in which signals and thread
// cancellation act as they would in the kernel.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_BLOCKING_H_
#define V4L2_TAPE_REPLAY_PRELOAD_BLOCKING_H_

#include <string_view>

#include "intercept/preload/wait_calls.h"
#include "replay/preload/attempt.h"

namespace v4l2tape::preload {

// Makes an open, ioctl, read, write or mmap on the node socket `call.fd`. The outcome is kDone.
Outcome CallNode(wire::Call call, std::string_view payload);

// Waits until a node or one of the other descriptors is ready, and stores the events in `wait`. The
// server applies the timeout, so that the wait never times out while a frame is due.
//
// `began` is 0 at first, and lets a later wait continue the same timeout. With `at_once` it only
// looks. Returns 1 if the server ended the wait, 0 if it did not, or -1 with errno set.
int AwaitNodes(Wait& wait, Nanos* began, bool at_once = false);

// The kernel's ppoll. It is a cancellation point only if the program's call is one.
long PollOthers(const wire::Call& call, pollfd* fds, size_t count, Nanos timeout,
                const sigset_t* mask);

// Closes the descriptors of blocked calls whose threads are gone: those of the parent after a fork,
// and cancelled threads of a static program. Call it before a descriptor is opened or closed.
void ReleaseCallsOfEndedThreads();

// Tells this thread's blocked calls that a signal handler has made a call of its own, or has left
// them by longjmp. Call it before a node is closed.
void NoteNewCall();

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_BLOCKING_H_
