// Reads and sets the controls of a mock node as the kernel's control framework does.

#ifndef V4L2_TAPE_REPLAY_MOCK_FRAMEWORK_CONTROLS_H_
#define V4L2_TAPE_REPLAY_MOCK_FRAMEWORK_CONTROLS_H_

#include "replay/mock/control_set.h"

namespace v4l2tape::mock {

class FrameworkControls : public ControlSet {
 public:
  FrameworkControls(const NodeContext& context, Events& events) : ControlSet(context, events) {}

 private:
  // Also accepts a legacy id counted from V4L2_CID_PRIVATE_BASE.
  ModelledControl* Find(uint32_t id) override;
  int ExchangePlain(const IoctlCall& ask) override;
  int Exchange(const IoctlCall& ask, api::ExtControls& list) override;
  void Change(ModelledControl& control, const ControlValue& value, uint32_t cause) override;

  // The errno with which the control refuses any new value, or 0.
  int WriteRefusal(const ModelledControl& control, bool only_trying) const;

  // Finds the values in the call's media request. Returns 0 or an errno.
  int OpenRequest(const IoctlCall& ask, ControlValues** values);

  // In these, `in_request` is null for a call on the current values.
  int Prepare(const IoctlCall& ask, api::ExtControls& list, const ControlValues* in_request);
  int Read(api::ExtControls& list, const ControlValues* in_request);
  int Write(const IoctlCall& ask, api::ExtControls& list, ControlValues* in_request);
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FRAMEWORK_CONTROLS_H_
