// Writes the start of a protobuf field by hand, for code that is too hot to build a message.

#ifndef V4L2_TAPE_SCHEMA_ABI_WIRE_FORMAT_H_
#define V4L2_TAPE_SCHEMA_ABI_WIRE_FORMAT_H_

#include <cstdint>
#include <string>

#include "google/protobuf/io/coded_stream.h"

namespace v4l2tape {

inline constexpr size_t kLongestFieldStart = 15;

// Writes a field's tag and a varint: its value or, if `delimited`, its length. Returns the end.
inline uint8_t* PutField(int number, bool delimited, uint64_t value, uint8_t* out) {
  using google::protobuf::io::CodedOutputStream;
  return CodedOutputStream::WriteVarint64ToArray(
      value, CodedOutputStream::WriteTagToArray(number << 3 | (delimited ? 2 : 0), out));
}

inline void AppendField(int number, bool delimited, uint64_t value, std::string* out) {
  uint8_t bytes[kLongestFieldStart];
  const uint8_t* end = PutField(number, delimited, value, bytes);
  out->append(reinterpret_cast<const char*>(bytes), end - bytes);
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_WIRE_FORMAT_H_
