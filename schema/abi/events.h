// Small accessors and predicates for pb::Event.

#ifndef V4L2_TAPE_SCHEMA_ABI_EVENTS_H_
#define V4L2_TAPE_SCHEMA_ABI_EVENTS_H_

#include "schema/trace.pb.h"

namespace v4l2tape {

inline int64_t EndOf(const pb::Event& event) { return event.time_ns() + event.duration_ns(); }

inline bool Is(const pb::Event& event, api::Ioctl name) { return event.ioctl().name() == name; }

inline bool Succeeded(const pb::Event& event) { return event.error() == 0 && !event.unfinished(); }

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_EVENTS_H_
