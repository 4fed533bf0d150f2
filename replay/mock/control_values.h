// The value of one mock control, and the kernel's rules for validating and rounding a new value.

#ifndef V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_
#define V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_

#include <string>

#include "profile/controls.h"

namespace v4l2tape::mock {

struct ControlValue {
  friend bool operator==(const ControlValue&, const ControlValue&) = default;

  int64_t number = 0;
  std::string payload;
};

struct ModelledControl : Control {
  // `current` and `initial` are the current and default values that the traces show. Either may be
  // null.
  ModelledControl(Control control, const api::ExtControl* current, const api::ExtControl* initial);

  bool has_payload() const { return Has(api::V4L2_CTRL_FLAG_HAS_PAYLOAD); }
  bool is_string() const { return query.type() == api::V4L2_CTRL_TYPE_STRING; }
  // Whether the value fits in 32 bits, so that VIDIOC_G_CTRL and VIDIOC_S_CTRL can access it.
  bool is_plain() const { return !has_payload() && query.type() != api::V4L2_CTRL_TYPE_INTEGER64; }

  // Validates the value that the program passed, rounds it as the kernel does, and stores it in
  // `accepted`. Returns 0 or an errno.
  int Accept(const api::ExtControl& asked, ControlValue* accepted) const;
  void Store(const ControlValue& given, api::ExtControl* answer) const;
  api::Event Event(uint32_t changes) const;

  ControlValue value;
  ControlValue default_value;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CONTROL_VALUES_H_
