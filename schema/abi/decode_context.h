// What earlier ioctls on one node revealed that is needed to decode or compare later ones: the type
// of each control, and the pad and link counts of each media entity.

#ifndef V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_
#define V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_

#include <cstdint>
#include <map>
#include <set>

#include "schema/trace.pb.h"

namespace v4l2tape {

class DecodeContext {
 public:
  // Updates the context from a completed call on the node.
  void Learn(const pb::Event& event);

  // Returns CTRL_TYPE_ZERO if the control has not been queried.
  api::CtrlType ControlType(uint32_t id) const;

  // Whether a query has shown that the control's value lies behind a pointer.
  bool HasPayload(uint32_t id) const { return payload_controls_.contains(id); }

  // Null if the entity has not been enumerated. Its counts are the lowest that were ever reported,
  // because a program may have sized its arrays from any of the answers.
  const api::MediaEntityDesc* Entity(uint32_t id) const;

 private:
  std::map<uint32_t, api::CtrlType> control_types_;
  std::set<uint32_t> payload_controls_;
  std::map<uint32_t, api::MediaEntityDesc> entities_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_DECODE_CONTEXT_H_
