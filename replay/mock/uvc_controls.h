// Reads and sets the controls of a mock USB camera as uvcvideo does.
//
// That driver has its own code for controls. It refuses a control whose automatic partner is on,
// sends an event even if the value stays the same, and lets a program add controls of its own.

#ifndef V4L2_TAPE_REPLAY_MOCK_UVC_CONTROLS_H_
#define V4L2_TAPE_REPLAY_MOCK_UVC_CONTROLS_H_

#include <map>

#include "replay/mock/control_set.h"
#include "replay/mock/uvc_extensions.h"

namespace v4l2tape::mock {

class UvcControls : public ControlSet {
 public:
  UvcControls(const NodeContext& context, Events& events)
      : ControlSet(context, events), extensions_(context) {}

  // Also answers UVCIOC_CTRL_QUERY and UVCIOC_CTRL_MAP.
  Reply Answer(const IoctlCall& ask) override;

 private:
  ModelledControl* Find(uint32_t id) override;
  int ExchangePlain(const IoctlCall& ask) override;
  int Exchange(const IoctlCall& ask, api::ExtControls& list) override;
  void Change(ModelledControl& control, const ControlValue& value, uint32_t cause) override;

  int Map(const api::UvcXuControlMapping& mapping);
  int CheckAccess(api::Ioctl name, const api::ExtControls& list, uint32_t id);
  int Accept(const ModelledControl& control, const api::ExtControl& asked,
             ControlValue* accepted) const;
  int Read(api::ExtControls& list);
  int Write(const IoctlCall& ask, api::ExtControls& list);
  void SendEvents(const api::ExtControls& list, uint32_t cause);

  UvcExtensions extensions_;
  std::map<uint32_t, UvcExtensions::Mapping> mappings_;  // By control id.
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_UVC_CONTROLS_H_
