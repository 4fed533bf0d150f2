// v4l2-tape's end of the shared memory that recorded programs report through.

#ifndef V4L2_TAPE_TRACER_CHANNEL_READER_H_
#define V4L2_TAPE_TRACER_CHANNEL_READER_H_

#include <functional>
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
  static absl::StatusOr<ChannelReader> Create(const std::string& folder);

  // Takes the oldest message. Returns false if none is complete.
  bool Read(wire::Message* message, std::string* payload);

  // Returns early when the ring fills or a signal arrives.
  void Sleep(Nanos longest);

  uint32_t NewHandle() { return ++channel().last_handle; }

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
  bool patient_ = true;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_CHANNEL_READER_H_
