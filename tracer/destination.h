// The file that a recording goes to, from its creation to its taking the place of an older one.

#ifndef V4L2_TAPE_TRACER_DESTINATION_H_
#define V4L2_TAPE_TRACER_DESTINATION_H_

#include <thread>

#include "base/atomic_file.h"
#include "tracer/flight_sink.h"

namespace v4l2tape {

class Destination {
 public:
  // With a window above 0, it is a flight recording.
  static absl::StatusOr<std::unique_ptr<Destination>> Create(const std::string& path,
                                                             const pb::Header& header,
                                                             Nanos window);
  ~Destination();

  Sink& sink() { return *sink_; }

  // For a flight recording: writes the window to the path, and to a numbered name that later ones
  // leave alone. Returns what to tell the user.
  std::string Save();

  // The remark is empty unless the path still has an older file.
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
