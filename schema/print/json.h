// Formats events as JSON. docs/commands.md lists the fields.

#ifndef V4L2_TAPE_SCHEMA_PRINT_JSON_H_
#define V4L2_TAPE_SCHEMA_PRINT_JSON_H_

#include <cstdint>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// One object, on one line, with no newline.
std::string EventJson(const pb::Event& event, uint64_t number);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_PRINT_JSON_H_
