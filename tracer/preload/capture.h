// Copies the data that an ioctl exchanges with the driver, including frames. It follows the
// wire::CaptureRules that the recorder put in the shared memory.

#ifndef V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_
#define V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_

#include "tracer/preload/report.h"

namespace v4l2tape::preload {

// Whether a capture rule may apply to the ioctl. If not, copying its argument is enough.
bool HasRules(uint32_t request);

// Sends the data behind each pointer in the argument, as far as it is readable. The argument itself
// must be readable. `moment` is kBefore or kAfter.
void CapturePointees(Reporter& reporter, const wire::Call& call, wire::Report moment);

// A copy of the fields of a v4l2_buffer that locate each plane's bytes.
struct Planes {
  struct Plane {
    uint64_t bytesused, length, offset, userptr, fd;
  };
  uint32_t count = 0;
  Plane planes[kMaxPlanes];
};

// Call it before the ioctl. Returns the planes that the ioctl queues, if any. The argument must be
// readable.
Planes OfferedPlanes(const wire::Call& call);

// Call it after a successful ioctl. Sends the frame of a queued output buffer or a dequeued capture
// buffer, or registers a new request descriptor. Returns the value for Message::address in kLeave.
uint64_t CaptureEffects(Reporter& reporter, const wire::Call& call, const Planes& offered);

// Sends one plane. If `bytes` is unreadable, sends only its size.
void CaptureFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_
