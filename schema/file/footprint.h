// Estimates how much memory an encoded protobuf message will take once it is parsed, so that
// untrusted input can be refused first. Two encoded bytes can expand to hundreds.

#ifndef V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_
#define V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_

#include <cstdint>
#include <string_view>

#include "google/protobuf/descriptor.h"

namespace v4l2tape {

// Returns a rough upper bound in bytes. The scan stops at the first malformed field.
uint64_t FootprintOf(std::string_view encoded, const google::protobuf::Descriptor* type);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_
