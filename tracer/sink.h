// Where the events of a recording go. Times count from the start of the recording.

#ifndef V4L2_TAPE_TRACER_SINK_H_
#define V4L2_TAPE_TRACER_SINK_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "schema/print/summary.h"

namespace v4l2tape {

// A call that is made again and again with the same outcome.
struct Repeat {
  pb::Event event;         // Without its times.
  std::string encoded;     // The same.
  uint64_t untallied = 0;  // For the sink's own use.
};

struct Written {
  Summary summary;
  uint64_t size = 0;
  uint64_t files_refused = 0;  // Entries of /dev, /sys and udev that were past the format's limit.
};

inline pb::Event GapEvent(Nanos time, pb::Omission omission, uint64_t calls) {
  pb::Event event;
  event.set_time_ns(time);
  event.mutable_gap()->set_omission(omission);
  event.mutable_gap()->set_calls(calls);
  return event;
}

// A sink may block on the disk. It keeps its first error for Finish.
class Sink {
 public:
  virtual ~Sink() = default;

  virtual void AddFile(const pb::File& file) = 0;

  // `frames` has the bytes for each of the event's frames, or "" where there are none.
  virtual void Add(pb::Event event, const std::vector<std::string>& frames) = 0;

  virtual void AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration) = 0;

  // Called a few times a second.
  virtual void Flush() = 0;

  // `last` may be null.
  virtual absl::StatusOr<Written> Finish(const pb::Event* last) = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SINK_H_
