// Converts an ioctl's C struct to a protobuf message, following its pointers. The conversion is
// lossless: encode.h restores every byte.

#ifndef V4L2_TAPE_SCHEMA_ABI_DECODE_H_
#define V4L2_TAPE_SCHEMA_ABI_DECODE_H_

#include <optional>

#include "schema/abi/decode_context.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// Reads the argument of a request from `address`. Returns nullopt if the struct itself cannot be
// read. If a pointer cannot be followed, the field for the data that it points to stays empty.
std::optional<api::Argument> DecodeArgument(const Request& request, uint64_t address,
                                            MemoryReader& memory,
                                            const DecodeContext& decode_context);

// Decodes the whole elements in `bytes` into one field of `message`, which must be scope.message.
void DecodeField(const Member& member, std::string_view bytes, MemoryReader& memory,
                 Message* message, const Scope& scope);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_DECODE_H_
