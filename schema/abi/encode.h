// Message to C struct, for any ABI.

#ifndef V4L2_TAPE_SCHEMA_ABI_ENCODE_H_
#define V4L2_TAPE_SCHEMA_ABI_ENCODE_H_

#include <vector>

#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// The writes that give a program the answer of `recorded`. `live` is the argument that the program
// passed at `address`, from DecodeArgument.
//
// `recorded` is untrusted. Every address and every bound comes from `live`, so no write falls
// outside what the program passed. Its own pointers, descriptors and clock readings stay in place
// wherever the driver left the recorded ones alone.
std::vector<Region> EncodeAnswer(const pb::Ioctl& recorded, const api::Argument& live,
                                 uint64_t address, Abi abi);

// The memory that `argument` was decoded from: its struct at `address`, and all that it points to.
std::vector<Region> EncodeArgument(const api::Argument& argument, uint64_t address, Abi abi);

// The bytes of every element that the struct of `scope` holds in one field.
std::string EncodeField(const Member& member, const Scope& scope);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_ENCODE_H_
