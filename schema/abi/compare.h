// Decides whether a live call asks for the same thing as a recorded one.
//
// Only inputs count. Programs leave stack garbage in the fields that a driver ignores, and
// addresses, descriptors and clock readings change from run to run.

#ifndef V4L2_TAPE_SCHEMA_ABI_COMPARE_H_
#define V4L2_TAPE_SCHEMA_ABI_COMPARE_H_

#include <string>
#include <vector>

#include "schema/abi/decode_context.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

struct Difference {
  std::string path;
  std::string expected;
  std::string actual;
};

// Whether both are the same kind of call on the same node and, for ioctls, the same request.
bool IsSameFunction(const pb::Event& recorded, const pb::Event& live);

// Empty if the inputs match. The two must satisfy IsSameFunction. Waits are not compared.
std::vector<Difference> CompareInputs(const pb::Event& recorded, const pb::Event& live,
                                      const DecodeContext& decode_context);

inline bool IsSameCall(const pb::Event& recorded, const pb::Event& live,
                       const DecodeContext& decode_context) {
  return IsSameFunction(recorded, live) && CompareInputs(recorded, live, decode_context).empty();
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_COMPARE_H_
