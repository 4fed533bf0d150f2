#include "replay/mock/framework_controls.h"

#include "replay/mock/media_requests.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {

ModelledControl* FrameworkControls::Find(uint32_t id) {
  constexpr uint32_t kFirstDriverOffset = 0x1000;
  if (ModelledControl* control = ControlSet::Find(id)) return control;
  id &= kControlIdMask;
  if (id < kFirstPrivateControl) return nullptr;
  for (auto& [own, control] : controls_) {
    const bool counts = (own & kControlClassMask) == api::V4L2_CTRL_CLASS_USER &&
                        (own & 0xffff) >= kFirstDriverOffset && control.is_plain();
    if (counts && id-- == kFirstPrivateControl) return &control;
  }
  return nullptr;
}

int FrameworkControls::WriteRefusal(const ModelledControl& control, bool only_trying) const {
  if (control.Has(api::V4L2_CTRL_FLAG_READ_ONLY)) return EACCES;
  if (const int error = FaultOf(control.query.id())) return error;
  if (only_trying) return 0;
  if (control.Has(api::V4L2_CTRL_FLAG_GRABBED)) return EBUSY;
  return control.Has(api::V4L2_CTRL_FLAG_INACTIVE)
             ? context_.description.controls.inactive_error.value_or(0)
             : 0;
}

int FrameworkControls::ExchangePlain(const IoctlCall& ask) {
  api::Control& argument = *ask.argument.mutable_control();
  ModelledControl* control = Find(argument.id());
  if (control == nullptr || !control->is_plain()) return EINVAL;
  if (const int error = FaultOf(control->query.id())) return error;
  ControlValue value = control->value;
  if (ask.name == api::VIDIOC_G_CTRL) {
    if (control->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) return EACCES;
    if (const int error = context_.description.controls.ReadError(control->query.id()))
      return error;
  } else {
    if (const int error = WriteRefusal(*control, /*only_trying=*/true)) return error;
    if (const int error = control->Accept(AsExtendedControl(argument), &value)) return error;
    if (const int error = WriteRefusal(*control, /*only_trying=*/false)) return error;
    Change(*control, value, ask.handle);
  }
  argument.set_value(static_cast<int32_t>(value.number));
  return 0;
}

void FrameworkControls::Change(ModelledControl& control, const ControlValue& value,
                               uint32_t cause) {
  if (control.query.type() == api::V4L2_CTRL_TYPE_BUTTON)
    context_.faults.PressButton(UpToTerminator(control.query.name()));
  const bool changed = control.SetValue(value) && !control.Has(api::V4L2_CTRL_FLAG_VOLATILE);
  if (changed || control.Has(api::V4L2_CTRL_FLAG_EXECUTE_ON_WRITE))
    events_.Send(control.Event(api::V4L2_EVENT_CTRL_CH_VALUE), cause);
  for (const AutomaticPair& pair : kAutomaticPairs) {
    ModelledControl* manual = pair.automatic == control.query.id() ? Find(pair.manual) : nullptr;
    if (manual == nullptr || !manual->partner || !FollowPartner(*manual)) continue;
    // The value that the device had chosen becomes the manual one.
    const bool is_new =
        manual->volatile_while_automatic && !manual->Has(api::V4L2_CTRL_FLAG_INACTIVE);
    events_.Send(
        manual->Event(api::V4L2_EVENT_CTRL_CH_FLAGS | (is_new ? api::V4L2_EVENT_CTRL_CH_VALUE : 0)),
        /*cause=*/0);
  }
}

int FrameworkControls::OpenRequest(const IoctlCall& ask, ControlValues** values) {
  if (ask.request == nullptr) return EINVAL;
  MediaRequest& request = *ask.request;
  if (ask.name != api::VIDIOC_G_EXT_CTRLS) {
    if (request.state != MediaRequest::kIdle) return EBUSY;
  } else if (request.state != MediaRequest::kComplete) {
    return EACCES;
  } else if (!request.controls.contains(this)) {
    return ENOMEM;
  }
  *values = &request.controls[this];
  return 0;
}

int FrameworkControls::Exchange(const IoctlCall& ask, api::ExtControls& list) {
  ControlValues* in_request = nullptr;
  if (list.which() == api::V4L2_CTRL_WHICH_REQUEST_VAL) {
    if (const int error = OpenRequest(ask, &in_request)) return error;
  }
  list.set_which(static_cast<api::CtrlWhich>(list.which() & kControlClassMask));
  const bool reading = ask.name == api::VIDIOC_G_EXT_CTRLS;
  const bool constant = SelectsConstant(list.which());
  if (constant && !reading) return EINVAL;
  if (list.count() == 0) {
    const bool is_class = list.which() != 0 && !constant && in_request == nullptr;
    return !is_class || controls_.contains(list.which() | 1) ? 0 : EINVAL;
  }

  // As in the kernel, VIDIOC_TRY_EXT_CTRLS always sets error_idx to the failing control. Get and
  // set do so only for a failure while accessing the values. If validation failed, they set it to
  // `count`.
  int error = Prepare(ask, list, in_request);
  bool reached = false;
  if (error == 0) {
    error = reading ? Read(list, in_request) : Write(ask, list, in_request);
    reached = reading ? error != EACCES
                      : error == FaultOf(list.controls(static_cast<int>(list.error_idx())).id());
  }
  if (error == 0 || (ask.name != api::VIDIOC_TRY_EXT_CTRLS && !reached))
    list.set_error_idx(list.count());
  return error;
}

int FrameworkControls::Prepare(const IoctlCall& ask, api::ExtControls& list,
                               const ControlValues* in_request) {
  const api::CtrlWhich which = list.which();
  const bool is_class = which != 0 && !SelectsConstant(which) && in_request == nullptr;
  const bool is_limit =
      which == api::V4L2_CTRL_WHICH_MIN_VAL || which == api::V4L2_CTRL_WHICH_MAX_VAL;
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const uint32_t id = asked.id() & kControlIdMask;
    list.set_error_idx(i);
    if (is_class && (id & kControlClassMask) != static_cast<uint32_t>(which)) return EINVAL;
    const ModelledControl* control = ControlSet::Find(id);
    if (control == nullptr || control->Has(api::V4L2_CTRL_FLAG_DISABLED) ||
        (is_limit && !control->Has(api::V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX)))
      return EINVAL;
    if (ask.name != api::VIDIOC_G_EXT_CTRLS) continue;
    const size_t room =
        (in_request != nullptr ? in_request->at(id) : control->ValueFor(which)).payload.size();
    if (!control->is_string() && asked.size() < room) return ReportNeededSize(room, asked);
  }
  return 0;
}

int FrameworkControls::Read(api::ExtControls& list, const ControlValues* in_request) {
  for (const api::ExtControl& asked : list.controls()) {
    if (Find(asked.id())->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) return EACCES;
  }
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const ModelledControl& control = *Find(asked.id());
    list.set_error_idx(i);
    const ControlValue& value =
        in_request != nullptr ? in_request->at(control.query.id()) : control.ValueFor(list.which());
    if (control.is_string() && asked.size() <= value.payload.size())
      return ReportNeededSize(control.query.elem_size(), asked);
    if (in_request != nullptr) {
      control.Store(value, &asked);
    } else if (const int error = ReadValue(control, list.which(), asked)) {
      return error;
    }
  }
  return 0;
}

int FrameworkControls::Write(const IoctlCall& ask, api::ExtControls& list,
                             ControlValues* in_request) {
  const bool only_trying = ask.name == api::VIDIOC_TRY_EXT_CTRLS;
  std::vector<ControlValue> values(list.controls_size());
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const ModelledControl& control = *Find(asked.id());
    list.set_error_idx(i);
    if (const int error = WriteRefusal(control, only_trying)) return error;
    const int error = control.Accept(asked, &values[i]);
    if (error == ENOSPC) asked.set_size(control.query.dims(0) * control.query.elem_size());
    if (error != 0) return error;
  }
  for (int i = 0; i < list.controls_size(); ++i) {
    ModelledControl& control = *Find(list.controls(i).id());
    control.Store(values[i], list.mutable_controls(i));
    if (only_trying) continue;
    if (in_request != nullptr) {
      (*in_request)[control.query.id()] = values[i];
    } else {
      Change(control, values[i], ask.handle);
    }
  }
  return 0;
}

}  // namespace v4l2tape::mock
