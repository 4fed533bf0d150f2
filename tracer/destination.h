// Manages the output file of a recording: creates its sink, syncs it to disk, and at the end
// replaces any existing file at that path.

#ifndef V4L2_TAPE_TRACER_DESTINATION_H_
#define V4L2_TAPE_TRACER_DESTINATION_H_

#include <thread>

#include "base/atomic_file.h"
#include "tracer/flight_sink.h"

namespace v4l2tape {

class Destination {
 public:
  // A `window` above 0 makes a flight recording, which keeps only that much time (flight_sink.h).
  static absl::StatusOr<std::unique_ptr<Destination>> Create(const std::string& path,
                                                             const pb::Header& header,
                                                             Nanos window);
  ~Destination();

  Sink& sink() { return *sink_; }

  // Only for a flight recording. Writes the current window to the first unused name PATH.N, which
  // later saves do not overwrite, and hard-links it to PATH if possible. Returns a message for the
  // user.
  std::string Save();

  // Appends `last` and completes the trace. If no node was used, an existing file at the path is
  // kept, and `remark` is set to say so.
  absl::StatusOr<Written> Finish(const pb::Event& last, std::string* remark);

 private:
  explicit Destination(const std::string& path) : path_(path), new_file_(path) {}

  const std::string path_;
  const AtomicFile new_file_;
  std::unique_ptr<Sink> sink_;
  FlightSink* flight_ = nullptr;
  bool finished_ = false;
  std::jthread syncer_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_DESTINATION_H_
