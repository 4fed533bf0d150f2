// Copies what an ioctl exchanges with the driver, by the rules that v4l2-tape supplied.

#ifndef V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_
#define V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_

#include "tracer/preload/report.h"

namespace v4l2tape::preload {

// As much of an ioctl's argument as can be read.
std::string_view ArgumentOf(const wire::Call& call);

// Whether any rule applies to the ioctl. If none does, its argument says it all.
bool HasRules(uint32_t request);

// Sends all that a readable argument points to, as far as it can be read.
void CapturePointees(Reporter& reporter, const wire::Call& call, wire::Report moment);

// Where the bytes of a buffer are, as its struct says at one moment.
struct Planes {
  struct Plane {
    uint64_t bytesused, length, offset, userptr, fd;
  };
  uint32_t count = 0;
  Plane planes[kMaxPlanes];
};

// Before an ioctl whose argument can be read: the planes that it queues, if any.
Planes OfferedPlanes(const wire::Call& call);

// After a successful ioctl: sends the frame that it moved, or registers the descriptor that it
// made. Returns the value for Message::address in kLeave.
uint64_t CaptureEffects(Reporter& reporter, const wire::Call& call, const Planes& offered);

// Sends one plane. If `bytes` is null or unreadable, sends only its size.
void CaptureFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_CAPTURE_H_
