// The value of one mock control, and the kernel's rules for validating and rounding a new value.

#ifndef V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_
#define V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_

#include <map>
#include <optional>
#include <string>

#include "profile/automatic_controls.h"
#include "profile/control_description.h"

namespace v4l2tape::mock {

struct ControlValue {
  friend bool operator==(const ControlValue&, const ControlValue&) = default;

  int64_t number = 0;
  std::string payload;
};

struct ModelledControl : Control {
  ModelledControl(Control control, const ControlDescription& recorded);

  bool has_payload() const { return Has(api::V4L2_CTRL_FLAG_HAS_PAYLOAD); }
  bool is_string() const { return query.type() == api::V4L2_CTRL_TYPE_STRING; }
  // Whether the value fits in 32 bits, so that VIDIOC_G_CTRL and VIDIOC_S_CTRL can access it.
  bool is_plain() const { return !has_payload() && query.type() != api::V4L2_CTRL_TYPE_INTEGER64; }

  // Validates the value that the program passed, rounds it as the kernel does, and stores it in
  // `accepted`. Returns 0 or an errno.
  int Accept(const api::ExtControl& asked, ControlValue* accepted) const;
  // The value that VIDIOC_G_EXT_CTRLS gives for a `which` other than a request.
  const ControlValue& ValueFor(api::CtrlWhich which) const;

  // Returns whether that changed the value.
  bool SetValue(const ControlValue& given);

  // Gives an array other dimensions, and its default value.
  void SetDimensions(const api::QueryExtCtrl& shaped);

  // Sets or clears a flag, and returns whether that changed it.
  bool SetFlag(api::CtrlFlags flag, bool on);

  void Store(const ControlValue& given, api::ExtControl* answer) const;
  api::Event Event(uint32_t changes) const;

  ControlValue value;
  ControlValue default_value;
  ControlValue minimum;
  ControlValue maximum;
  // The control that makes this one inactive, if the driver ties the two together.
  std::optional<AutomaticPair> partner;
  bool volatile_while_automatic = false;
};

using ControlValues = std::map<uint32_t, ControlValue>;

// Tells the program that the control's payload needs `size` bytes, and returns ENOSPC.
int ReportNeededSize(size_t size, api::ExtControl& control);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_
