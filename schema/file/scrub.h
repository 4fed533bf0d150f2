// Removes from a trace what could identify a place, a machine or a person.
//
//   ASSIGN_OR_RETURN(const Scrubbed removed, Scrub(*trace, new_path));
//
// docs/field.md lists what is removed and what is kept.

#ifndef V4L2_TAPE_SCHEMA_FILE_SCRUB_H_
#define V4L2_TAPE_SCHEMA_FILE_SCRUB_H_

#include <string>

#include "schema/file/trace_reader.h"

namespace v4l2tape {

struct Scrubbed {
  uint64_t frames = 0;
  uint64_t serial_numbers = 0;  // The number of distinct ones.
};

absl::StatusOr<Scrubbed> Scrub(TraceReader& trace, const std::string& path);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_SCRUB_H_
