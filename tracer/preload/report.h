// The recording preload's end of the channel to v4l2-tape.

#ifndef V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
#define V4L2_TAPE_TRACER_PRELOAD_REPORT_H_

#include <string_view>

#include "intercept/preload/libc.h"
#include "tracer/record_channel.h"

namespace v4l2tape::preload {

// Null if nothing is being recorded.
wire::RecordChannel* Channel();

template <typename Object>
std::string_view BytesOf(const Object* objects, size_t count = 1) {
  return {reinterpret_cast<const char*>(objects), count * sizeof(Object)};
}

// The messages about one call. While the ring is full, each waits for as long as v4l2-tape shows
// life. If one is lost, the call is counted as lost. None changes errno.
class Reporter {
 public:
  Reporter();
  Reporter(const Reporter&) = delete;
  ~Reporter();

  // Sends `first` and `second` as one payload, cut to what a message holds.
  void Send(wire::Message message, std::string_view first = {}, std::string_view second = {});

  // Announces the process if it is new, then the call.
  void Enter(const wire::Call& call, std::string_view rest = {},
             wire::Report report = wire::Report::kEnter);

  // Sends any number of bytes, which must be readable. Pixels may be shed without losing the call.
  void SendBytes(wire::Message message, const char* bytes, size_t size);

 private:
  bool TrySend(wire::Message& message, std::string_view first, std::string_view second) const;

  wire::RecordChannel* const shared_ = Channel();
  const Identity self_ = WhoAmI();
  uint32_t serial_ = 0;
  bool lost_ = false;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_REPORT_H_
