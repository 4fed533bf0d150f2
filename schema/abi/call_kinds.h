// The classes of call that replay treats differently.

#ifndef V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_
#define V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_

#include "schema/abi/events.h"

namespace v4l2tape {

// It blocks until the driver has something: a dequeue, a read or a write. Else 0, or the poll
// events that announce it.
uint32_t ReadyEvents(const pb::Event& event);

inline bool IsBlockingIo(const pb::Event& event) { return ReadyEvents(event) != 0; }

// The errno of an arrival that would block.
int WouldBlockError(const pb::Event& event);

// It found nothing ready, and returned at once.
bool FoundNothingReady(const pb::Event& event);

// It blocked until something other than the device ended it: a signal, a death, or, for a wait,
// another descriptor.
bool WasInterrupted(const pb::Event& event);

// It ends what other threads are doing with a queue.
bool ResetsQueue(const pb::Event& event);

bool ChangesDevice(const pb::Event& event);

// An open, or an ioctl that only asks what a node is and which formats it has.
bool IsDiscovery(const pb::Event& event);

bool IsCaptureQueueing(const pb::Event& event);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_
