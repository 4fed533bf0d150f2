// The controls of a mock node: their queries, flags and events.
//
// Reading and setting values is left to a subclass, because drivers do that in two ways: with the
// kernel's control framework (framework_controls.h), or as uvcvideo does (uvc_controls.h).

#ifndef V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_
#define V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_

#include <map>

#include "replay/mock/control_values.h"
#include "replay/mock/events.h"
#include "replay/mock/part.h"

namespace v4l2tape::mock {

class ControlSet {
 public:
  virtual ~ControlSet() = default;

  virtual Reply Answer(const IoctlCall& ask);

  // Makes those controls read-only that a fault names.
  void FollowFaults();

  // Grabs or releases the controls that cannot change during a stream.
  void SetStreaming(bool streaming);

  // Resizes the arrays that have an element for each part of the frame.
  void FollowFrameSize(uint32_t width, uint32_t height);

  // Sets values that have been validated before, as when a media request runs.
  void Apply(const ControlValues& values);
  ControlValues Values() const;

  // How far a control's number is from what it was at the start, as a share of its range: from -1
  // to 1. It is 0 for a control that the node lacks.
  double MovedBy(uint32_t id) const;

 protected:
  ControlSet(const NodeContext& context, Events& events);

  // Returns the control, or null.
  virtual ModelledControl* Find(uint32_t id);

  // VIDIOC_G_CTRL and VIDIOC_S_CTRL. This and Exchange return 0 or an errno.
  virtual int ExchangePlain(const IoctlCall& ask) = 0;

  // The three ioctls on extended controls. All the elements of `list` could be read.
  virtual int Exchange(const IoctlCall& ask, api::ExtControls& list) = 0;

  // Gives the control a new value, and sends the events. `cause` is the caller's handle, or 0.
  virtual void Change(ModelledControl& control, const ControlValue& value, uint32_t cause) = 0;

  // Whether `which` selects a control's default, minimum or maximum, none of which can be set. To a
  // kernel that does not know the last two, they are classes of controls.
  bool SelectsConstant(api::CtrlWhich which) const;

  // The errno that --fault gives every use of the control, or 0.
  int FaultOf(uint32_t id) const;

  // Copies one of the control's values to `asked`, and returns 0 or the errno of the device.
  int ReadValue(const ModelledControl& control, api::CtrlWhich which, api::ExtControl& asked) const;

  // Makes the control inactive or active, to suit the value of its partner. Returns whether that
  // changed its flags.
  bool FollowPartner(ModelledControl& control);

  const NodeContext& context_;
  Events& events_;
  std::map<uint32_t, ModelledControl> controls_;
  bool has_limits_ = false;  // The kernel knows V4L2_CTRL_WHICH_MIN_VAL and MAX_VAL.

 private:
  void FindPartners();
  int Query(uint32_t id, api::QueryExtCtrl* answer);
  int QueryPlain(api::Queryctrl& argument);
  int QueryMenu(api::Querymenu& argument);

  std::map<uint32_t, int64_t> first_numbers_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CONTROL_SET_H_
