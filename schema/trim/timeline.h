// Removes stretches of time from a trace, and moves the events that stay to close them up.

#ifndef V4L2_TAPE_SCHEMA_TRIM_TIMELINE_H_
#define V4L2_TAPE_SCHEMA_TRIM_TIMELINE_H_

#include <cstdint>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Give it events in the order of the trace.
class Timeline {
 public:
  // Removes the time from the end of the earlier events to the end of this one.
  void Remove(const pb::Event& event);

  // Gives the event its new time. A call that lasted through a removed stretch gets shorter.
  void Keep(pb::Event& event);

 private:
  struct Stretch {
    int64_t start = 0;
    int64_t end = 0;
    int64_t removed_before = 0;
  };

  int64_t NewTime(int64_t time) const;

  std::vector<Stretch> removed_;  // In order, with no overlap.
  int64_t now_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRIM_TIMELINE_H_
