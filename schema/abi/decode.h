// C struct to message, with pointers followed. No byte is lost: encode.h restores them all.

#ifndef V4L2_TAPE_SCHEMA_ABI_DECODE_H_
#define V4L2_TAPE_SCHEMA_ABI_DECODE_H_

#include <optional>

#include "schema/abi/decode_context.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// Reads the argument of a request from `address`. Returns nothing if the struct itself cannot be
// read. A pointer that cannot be followed leaves the field behind it empty.
std::optional<api::Argument> DecodeArgument(const Request& request, uint64_t address,
                                            MemoryReader& memory,
                                            const DecodeContext& decode_context);

// Fills in one field of `message`, which is the struct of `scope`, from whole elements in `bytes`.
void DecodeField(const Member& member, std::string_view bytes, MemoryReader& memory,
                 Message* message, const Scope& scope);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_DECODE_H_
