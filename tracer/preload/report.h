// The recording preload's end of the channel to v4l2-tape.

#ifndef V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
#define V4L2_TAPE_TRACER_PRELOAD_REPORT_H_

#include <string_view>

#include "tracer/preload/libc.h"
#include "tracer/record_channel.h"

namespace v4l2tape::preload {

// Null if nothing is being recorded.
wire::RecordChannel* Channel();

template <typename Object>
std::string_view BytesOf(const Object* objects, size_t count = 1) {
  return {reinterpret_cast<const char*>(objects), count * sizeof(Object)};
}

// The messages about one call. Each waits while the ring is full. None changes errno.
class Reporter {
 public:
  Reporter();

  // Sends `first` and `second` as one payload, cut to what a message holds.
  void Send(wire::Message message, std::string_view first = {}, std::string_view second = {}) const;

  // Announces the process if it is new, then the call.
  void Enter(const wire::Call& call, std::string_view rest = {},
             wire::Report report = wire::Report::kEnter) const;

  // Sends any number of bytes, which must be readable.
  void SendBytes(wire::Message message, const char* bytes, size_t size) const;

 private:
  uint32_t pid_;
  uint32_t tid_;
  uint32_t serial_;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
