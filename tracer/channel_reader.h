// v4l2-tape's end of the shared memory that recorded programs report through.

#ifndef V4L2_TAPE_TRACER_CHANNEL_READER_H_
#define V4L2_TAPE_TRACER_CHANNEL_READER_H_

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "base/file.h"
#include "tracer/record_channel.h"

namespace v4l2tape {

class ChannelReader {
 public:
  // Makes the channel, and the link in `folder` by which preloads find it.
  static absl::StatusOr<ChannelReader> Create(const std::string& folder, bool wants_pixels);

  // The oldest message. Returns false if none is complete. The payload lives until Release.
  bool Peek(wire::Message* message, std::string_view* payload);
  void Release();

  // Tells programs that wait for room to keep waiting.
  void Pulse() { channel().pulse.store(++pulse_, std::memory_order_relaxed); }

  // Returns early when the ring fills or a signal arrives.
  void Sleep(Nanos longest);

  uint32_t NewHandle(uint32_t device) { return channel().NewHandle(device); }
  uint32_t DeviceOf(uint32_t handle) { return channel().DeviceOf(handle); }
  uint32_t lost_calls() { return channel().lost_calls; }

  // Lets programs run on, unrecorded, where they would otherwise wait for room.
  void Close() { channel().closed = 1; }

  // From now on, an incomplete message is skipped rather than waited for.
  void StopWaitingForWriters() { patient_ = false; }

 private:
  ChannelReader(UniqueFd file, Mapping memory)
      : file_(std::move(file)), memory_(std::move(memory)) {}
  wire::RecordChannel& channel() { return *reinterpret_cast<wire::RecordChannel*>(memory_.get()); }

  UniqueFd file_;
  Mapping memory_;
  Ring::Slot slot_;
  uint32_t pulse_ = 0;
  bool patient_ = true;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_CHANNEL_READER_H_
