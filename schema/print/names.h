// Symbolic names for the numbers in a trace.

#ifndef V4L2_TAPE_SCHEMA_PRINT_NAMES_H_
#define V4L2_TAPE_SCHEMA_PRINT_NAMES_H_

#include <cstdint>
#include <string>
#include <vector>

#include "schema/abi/reflect.h"

namespace v4l2tape {

// The constants that make up `value`. Bits that have no name come last, as one hex number.
std::vector<std::string> FlagNames(const EnumDescriptor* names, uint64_t value);

// "YUYV", or "" if the value is not four printable characters.
std::string FourccText(uint32_t value);

// Formats a value of an API field for display: 640, 'YUYV', V4L2_FIELD_NONE or A|B.
std::string IntegerText(const FieldDescriptor* field, uint64_t value);

// A constant by its name, or in hex if it has none. A pixel format is its four characters.
std::string ConstantText(const EnumDescriptor* names, uint64_t value);

template <typename Enum>
std::string ConstantText(Enum value) {
  return ConstantText(google::protobuf::GetEnumDescriptor<Enum>(), static_cast<uint32_t>(value));
}

// The flags' names joined as "A|B", or "0" if no bit is set.
std::string FlagsText(const EnumDescriptor* names, uint64_t value);

inline std::string UpToTerminator(const std::string& bytes) {
  return bytes.substr(0, bytes.find('\0'));
}

// A driver's string up to its terminator, escaped with Printable.
std::string StringText(const std::string& bytes);

// "EINVAL", or the number if it has no name.
std::string ErrnoName(int error);

// "SIGINT", or the number if it has no name.
std::string SignalName(int number);

// For example, "POLLIN|POLLPRI".
std::string PollEventsText(uint32_t events);

// Escapes every byte that is not printable ASCII, so that text from a trace is safe for a terminal.
// Valid UTF-8 is escaped too.
std::string Printable(const std::string& bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_PRINT_NAMES_H_
