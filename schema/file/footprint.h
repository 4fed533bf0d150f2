// How much memory a message will take once it is parsed. Two bytes of input can become hundreds.

#ifndef V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_
#define V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_

#include <cstdint>
#include <string_view>

#include "google/protobuf/descriptor.h"

namespace v4l2tape {

// A rough upper bound. It counts nothing after the point where the encoding is broken.
uint64_t FootprintOf(std::string_view encoded, const google::protobuf::Descriptor* type);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_FOOTPRINT_H_
