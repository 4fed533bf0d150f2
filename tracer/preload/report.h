// Sends messages from the recording preload to the recorder, through the ring in record_channel.h.

#ifndef V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
#define V4L2_TAPE_TRACER_PRELOAD_REPORT_H_

#include <string_view>

#include "intercept/preload/libc.h"
#include "intercept/preload/process.h"
#include "tracer/preload/attachment.h"

namespace v4l2tape::preload {

template <typename Object>
std::string_view BytesOf(const Object* objects, size_t count = 1) {
  return {reinterpret_cast<const char*>(objects), count * sizeof(Object)};
}

// Sends the messages for one call. If the ring is full, a send waits as long as the recorder's
// heartbeat advances. If a message is dropped, the call is counted as lost. No method changes
// errno.
class Reporter {
 public:
  Reporter();
  Reporter(const Reporter&) = delete;
  ~Reporter();

  // Sends `first` followed by `second` as one payload, truncated to wire::kMaxPayload.
  void Send(wire::Message message, std::string_view first = {}, std::string_view second = {});

  // Reports the start of a call, preceded by a kProcess message if it is the first in this process.
  void Enter(const wire::Call& call, std::string_view rest = {},
             wire::Report report = wire::Report::kEnter);

  // Reports the return of an ioctl.
  void Leave(wire::Message outcome, std::string_view argument);

  // Sends any number of bytes, which must be readable, in as many messages as it takes. Dropping
  // kPixels messages loses the frame but not the call.
  void SendBytes(wire::Message message, const char* bytes, size_t size);

 private:
  bool TrySend(wire::Message& message, std::string_view first, std::string_view second) const;

  wire::RecordChannel* const shared_ = Channel();
  const Identity self_ = IdentityInTrace();
  uint32_t serial_ = 0;
  bool lost_ = false;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
