// The interface that stores the events of a recording. Times count from the start of the recording.

#ifndef V4L2_TAPE_TRACER_SINK_H_
#define V4L2_TAPE_TRACER_SINK_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "schema/file/trace_writer.h"
#include "schema/print/summary.h"

namespace v4l2tape {

// A call that is made many times with the same result. See repeats.h.
struct Repeat {
  pb::Event event;         // Without time_ns and duration_ns.
  std::string encoded;     // `event`, serialised.
  uint64_t untallied = 0;  // Occurrences that TraceSink has not yet added to its Summary.
};

inline std::shared_ptr<Repeat> RepeatOf(const pb::Event& event) {
  auto repeat = std::make_shared<Repeat>(Repeat{event});
  repeat->event.clear_time_ns();
  repeat->event.clear_duration_ns();
  repeat->encoded = repeat->event.SerializeAsString();
  return repeat;
}

struct Written {
  Summary summary;
  uint64_t size = 0;
  uint64_t files_refused = 0;  // Entries of /dev, /sys and udev that were past the format's limit.
  bool kept_older = false;     // Nothing was recorded, so the older file was not replaced.
  std::vector<std::string> remarks;
};

inline pb::Event GapEvent(Nanos time, pb::Omission omission, uint64_t calls) {
  pb::Event event;
  event.set_time_ns(time);
  event.mutable_gap()->set_omission(omission);
  event.mutable_gap()->set_calls(calls);
  return event;
}

// Any method may block on the disk. The first error is kept, and Finish returns it.
class Sink {
 public:
  virtual ~Sink() = default;

  virtual void AddFile(const pb::File& file) = 0;

  // `frames` has the bytes for each of the event's frames, or "" where there are none.
  virtual void Add(pb::Event event, const std::vector<std::string>& frames) = 0;

  // Adds one event for each of `times`. `encoded` is the repeat's own encoding, or one in which the
  // ioctl has other arguments.
  virtual void AddRepeats(const std::shared_ptr<Repeat>& repeat, std::string_view encoded,
                          std::span<const CallTime> times) = 0;

  // Called a few times a second.
  virtual void Flush() = 0;

  // Appends `last`, unless it is null, and completes the trace.
  virtual absl::StatusOr<Written> Finish(const pb::Event* last) = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SINK_H_
