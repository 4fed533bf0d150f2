// What earlier answers have shown about one node, where a later call cannot be read without it.

#ifndef V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_
#define V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_

#include <cstdint>
#include <map>

#include "schema/trace.pb.h"

namespace v4l2tape {

class DecodeContext {
 public:
  // Takes note of a finished call on the node.
  void Learn(const pb::Event& event);

  // Zero if no query has shown the control.
  api::CtrlType ControlType(uint32_t id) const;

  // Null if the entity has not been enumerated. Its counts are the lowest that were ever reported,
  // because a program may have sized its arrays from any of the answers.
  const api::MediaEntityDesc* Entity(uint32_t id) const;

 private:
  std::map<uint32_t, api::CtrlType> control_types_;
  std::map<uint32_t, api::MediaEntityDesc> entities_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_
