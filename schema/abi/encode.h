// Converts a protobuf message back to an ioctl's C struct, for any ABI.

#ifndef V4L2_TAPE_SCHEMA_ABI_ENCODE_H_
#define V4L2_TAPE_SCHEMA_ABI_ENCODE_H_

#include <vector>

#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// Returns the memory writes that give a program the recorded result of an ioctl. `live` is the
// argument that the program passed at `address`, as DecodeArgument returns it.
//
// `recorded` is untrusted. Every address and every bound comes from `live`, so no write falls
// outside what the program passed. The program's own pointers, descriptors and timestamps are kept
// wherever the driver did not change the recorded ones. If the call `failed`, so are the values of
// its controls, which may be addresses.
std::vector<Region> EncodeAnswer(const pb::Ioctl& recorded, const api::Argument& live,
                                 uint64_t address, Abi abi, bool failed = false);

// The memory that `argument` was decoded from: its struct at `address`, and all that it points to.
std::vector<Region> EncodeArgument(const api::Argument& argument, uint64_t address, Abi abi);

// Encodes all the elements of one field of scope.message as C bytes.
std::string EncodeField(const Member& member, const Scope& scope);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_ENCODE_H_
