// The controls of a mock node and their events. They behave as in the kernel's control framework.

#ifndef V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_
#define V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_

#include <map>

#include "replay/mock/control_values.h"
#include "replay/mock/events.h"
#include "replay/mock/part.h"

namespace v4l2tape::mock {

class ControlSet {
 public:
  ControlSet(const NodeContext& context, Events& events);

  Reply Answer(const IoctlCall& ask);

 private:
  // Returns the control, or null. Also accepts a legacy id counted from V4L2_CID_PRIVATE_BASE.
  ModelledControl* Find(uint32_t id);
  int FaultOf(uint32_t id) const;
  int Query(uint32_t id, api::QueryExtCtrl* answer);
  int QueryPlain(api::Queryctrl& argument);
  int QueryMenu(api::Querymenu& argument);
  int ExchangePlain(const IoctlCall& ask);
  int Exchange(const IoctlCall& ask);
  int Prepare(const IoctlCall& ask, api::ExtControls& list);
  int Read(api::ExtControls& list);
  int Write(const IoctlCall& ask, api::ExtControls& list);
  void Change(ModelledControl& control, const ControlValue& value, uint32_t cause);

  const NodeContext& context_;
  Events& events_;
  std::map<uint32_t, ModelledControl> controls_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_
