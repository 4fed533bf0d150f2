// The recorder's end of the shared memory through which the recording preload reports calls.
// record_channel.h has its layout.

#ifndef V4L2_TAPE_TRACER_CHANNEL_READER_H_
#define V4L2_TAPE_TRACER_CHANNEL_READER_H_

#include <map>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "intercept/shared_channel.h"
#include "tracer/record_channel.h"

namespace v4l2tape {

class ChannelReader {
 public:
  // Creates the shared memory, and the link in `folder` through which preloads find it.
  static absl::StatusOr<ChannelReader> Create(const std::string& folder, bool wants_pixels,
                                              size_t ring_size);

  // Gets the oldest message. Returns false if there is none, or if it is still being written.
  // `payload` is valid until Release, which removes the message from the ring. A message that
  // stays incomplete is passed over: see ring.h.
  bool Peek(wire::Message* message, std::string_view* payload);
  void Release();

  // Advances the heartbeat, so that writers that are waiting for room in the ring do not time out.
  void Pulse() { channel().pulse.store(++pulse_, std::memory_order_relaxed); }

  // Sleeps for at most `longest`. It ends early if the ring starts to fill or a signal arrives.
  // Returns true if nothing in the ring is urgent.
  bool Sleep(Nanos longest);

  uint32_t NewHandle(uint32_t device) { return channel().NewHandle(device); }
  uint32_t DeviceOf(uint32_t handle) { return channel().DeviceOf(handle); }
  uint32_t started_calls() { return channel().last_serial; }
  uint32_t lost_calls() { return channel().lost_calls; }

  const wire::Unattached& unattached() { return channel().unattached; }

  // Ends the recording. Writers stop sending and stop waiting for room, and their programs
  // continue.
  void Close() { channel().closed = 1; }

  // From now on, an incomplete message is skipped rather than waited for.
  void StopWaitingForWriters() { patient_ = false; }

 private:
  explicit ChannelReader(SharedChannel shared) : shared_(std::move(shared)) {}
  wire::RecordChannel& channel() {
    return *reinterpret_cast<wire::RecordChannel*>(shared_.memory.get());
  }

  bool IsOverdue(const Ring::Slot& incomplete);
  void FreeCellsOfDeadWriters();

  SharedChannel shared_;
  std::multimap<uint32_t, Ring::Slot> passed_over_;  // By writer.
  Nanos next_look_at_writers_ = 0;
  // All slots before this position were claimed before that time.
  uint64_t watched_head_ = 0;
  Nanos watched_since_ = 0;
  Ring::Slot slot_;
  uint32_t pulse_ = 0;
  bool patient_ = true;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_CHANNEL_READER_H_
