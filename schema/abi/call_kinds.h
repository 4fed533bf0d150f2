// The properties of a recorded or live call. Those of an ioctl come from its entry in ioctls.proto,
// so ask here, or ask SpecOf, instead of listing ioctls by name.

#ifndef V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_
#define V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_

#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {

// Whether the call is an ioctl that leaves the device as it was.
inline bool IsQuery(const pb::Event& event) { return SpecOf(event.ioctl().name()).query(); }

// Whether the call is an ioctl that performs `action` on a buffer queue.
inline bool Does(const pb::Event& event, api::BufferAction action) {
  return SpecOf(event.ioctl().name()).buffers() == action;
}

// For a call that blocks until the driver has something (a dequeue, a read or a write), the poll
// events that say it would not block. 0 for any other call.
uint32_t ReadyEvents(const pb::Event& event);
inline bool IsBlockingIo(const pb::Event& event) { return ReadyEvents(event) != 0; }

// The errno that blocking I/O gives with O_NONBLOCK when nothing is ready.
int WouldBlockError(const pb::Event& event);

// Whether the call was non-blocking I/O, or a wait with a zero timeout, and nothing was ready.
bool FoundNothingReady(const pb::Event& event);

// Whether the call blocked until something other than the device ended it: a signal, the end of the
// process, or, for a wait, another descriptor.
bool WasInterrupted(const pb::Event& event);

// Whether the call returns or frees every buffer of a queue, which wakes threads that wait on it.
inline bool ResetsQueue(const pb::Event& event) {
  return Does(event, api::STOP) || Does(event, api::ALLOCATE);
}

// Whether the call hands a buffer's memory to the driver.
inline bool OffersBuffer(const pb::Event& event) {
  return Does(event, api::QUEUE) || Does(event, api::PREPARE);
}

// Whether the call passes a buffer between the program and the driver, in either direction.
inline bool MovesBuffer(const pb::Event& event) {
  return OffersBuffer(event) || Does(event, api::DEQUEUE);
}

// Whether the call queues a buffer for the driver to fill.
bool IsCaptureQueueing(const pb::Event& event);

// Whether the call changed anything in the device, the state of a buffer included.
bool ChangesDevice(const pb::Event& event);

// Whether later queries and formats may give other answers than before the call.
bool MayChangeSettings(const pb::Event& event);

// Whether the call is an open, or only asks what a node is and which formats it has.
bool IsDiscovery(const pb::Event& event);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_CALL_KINDS_H_
