#include "replay/mock/uvc_controls.h"

#include <algorithm>
#include <vector>

namespace v4l2tape::mock {
namespace {

// The last element of the list that has this id, or null.
const api::ExtControl* LastWithId(const api::ExtControls& list, uint32_t id) {
  const auto found = std::find_if(list.controls().rbegin(), list.controls().rend(),
                                  [&](const api::ExtControl& each) { return each.id() == id; });
  return found == list.controls().rend() ? nullptr : &*found;
}

// uvcvideo rounds in unsigned 32-bit arithmetic. So a negative value for a control that has none
// becomes its maximum.
int32_t RoundedAsUvc(int32_t value, const api::QueryExtCtrl& query, bool is_signed) {
  const auto least = static_cast<uint32_t>(query.minimum());
  const auto most = static_cast<uint32_t>(query.maximum());
  const uint32_t step = std::max(static_cast<uint32_t>(query.step()), 1U);
  const uint32_t rounded = least + (static_cast<uint32_t>(value) - least + step / 2) / step * step;
  if (!is_signed) return static_cast<int32_t>(std::min(std::max(rounded, least), most));
  return std::min(std::max(static_cast<int32_t>(rounded), static_cast<int32_t>(least)),
                  static_cast<int32_t>(most));
}

}  // namespace

Reply UvcControls::Answer(const IoctlCall& ask) {
  if (ask.name == api::UVCIOC_CTRL_QUERY)
    return extensions_.Query(*ask.argument.mutable_uvc_xu_control_query());
  if (ask.name == api::UVCIOC_CTRL_MAP) return Map(ask.argument.uvc_xu_control_mapping());
  return ControlSet::Answer(ask);
}

int UvcControls::Map(const api::UvcXuControlMapping& mapping) {
  const Recorded<UvcExtensions::Mapping> found = extensions_.Map(mapping);
  if (found.error != 0) return found.error;
  if (controls_.contains(mapping.id())) return EEXIST;
  constexpr size_t kMostMappings = 1024;
  if (mappings_.size() >= kMostMappings) return ENOMEM;
  Control control = extensions_.Describe(found.value);
  if (has_limits_)
    control.query.set_flags(control.query.flags() | api::V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX);
  controls_.try_emplace(mapping.id(), std::move(control), ControlDescription());
  mappings_[mapping.id()] = found.value;
  return 0;
}

ModelledControl* UvcControls::Find(uint32_t id) {
  ModelledControl* control = ControlSet::Find(id);
  if (const auto mapping = mappings_.find(id & kControlIdMask); mapping != mappings_.end())
    control->value.number = extensions_.Get(mapping->second);
  return control;
}

int UvcControls::ExchangePlain(const IoctlCall& ask) {
  api::Control& argument = *ask.argument.mutable_control();
  if ((argument.id() & kControlClassMask) == kFirstPrivateControl) return EINVAL;
  api::ExtControls list;
  list.set_count(1);
  *list.add_controls() = AsExtendedControl(argument);
  const api::Ioctl name =
      ask.name == api::VIDIOC_G_CTRL ? api::VIDIOC_G_EXT_CTRLS : api::VIDIOC_S_EXT_CTRLS;
  const int error = Exchange({ask.call, name, ask.handle, ask.argument, ask.answer}, list);
  argument.set_value(list.controls(0).value());
  return error;
}

int UvcControls::Exchange(const IoctlCall& ask, api::ExtControls& list) {
  const api::CtrlWhich which = list.which();
  const bool reading = ask.name == api::VIDIOC_G_EXT_CTRLS;
  const bool constant = SelectsConstant(which);
  if (which == api::V4L2_CTRL_WHICH_REQUEST_VAL || (constant && !reading)) return EINVAL;
  const auto fail = [&](int index, int error) {
    list.set_error_idx(ask.name == api::VIDIOC_TRY_EXT_CTRLS ? index : list.count());
    return error;
  };
  for (int i = 0; which != 0 && !constant && i < list.controls_size(); ++i) {
    if ((list.controls(i).id() & kControlClassMask) != static_cast<uint32_t>(which))
      return fail(i, EINVAL);
  }
  // Since it knows the minimum and maximum, the driver checks only the first control of a read
  // here.
  const int checked =
      reading && has_limits_ ? std::min(list.controls_size(), 1) : list.controls_size();
  for (int i = 0; i < checked; ++i) {
    if (const int error = CheckAccess(ask.name, list, list.controls(i).id())) return fail(i, error);
  }
  const int error = reading ? Read(list) : Write(ask, list);
  if (error == 0) list.set_error_idx(0);
  return error;
}

int UvcControls::CheckAccess(api::Ioctl name, const api::ExtControls& list, uint32_t id) {
  const ModelledControl* control = ControlSet::Find(id);
  if (control == nullptr) return EINVAL;
  if (list.which() == api::V4L2_CTRL_WHICH_MIN_VAL || list.which() == api::V4L2_CTRL_WHICH_MAX_VAL)
    return control->Has(api::V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX) ? 0 : EINVAL;
  if (name == api::VIDIOC_G_EXT_CTRLS)
    return control->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY) ? EACCES : 0;
  if (control->Has(api::V4L2_CTRL_FLAG_READ_ONLY)) return EACCES;
  if (name != api::VIDIOC_S_EXT_CTRLS || !control->partner) return 0;
  // One call may turn the automatic control off and set the manual one.
  const api::ExtControl* automatic = LastWithId(list, control->partner->automatic);
  const bool is_inactive = automatic != nullptr ? automatic->value() != control->partner->off
                                                : control->Has(api::V4L2_CTRL_FLAG_INACTIVE);
  return is_inactive ? context_.description.controls.inactive_error.value_or(EACCES) : 0;
}

int UvcControls::Read(api::ExtControls& list) {
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    list.set_error_idx(i);
    if (Find(asked.id()) == nullptr) return EINVAL;
    const ModelledControl& control = *Find(asked.id());
    if (control.Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) return EACCES;
    const size_t room = control.ValueFor(list.which()).payload.size();
    if (asked.size() < room) return ReportNeededSize(room, asked);
    if (const int error = ReadValue(control, list.which(), asked)) return error;
  }
  return 0;
}

int UvcControls::Accept(const ModelledControl& control, const api::ExtControl& asked,
                        ControlValue* accepted) const {
  const api::QueryExtCtrl& query = control.query;
  if (const int error = FaultOf(query.id())) return error;
  if (control.has_payload() && asked.size() != control.value.payload.size()) return EINVAL;
  if (query.type() == api::V4L2_CTRL_TYPE_BOOLEAN) {
    *accepted = {std::clamp(asked.value(), 0, 1)};
  } else if (query.type() == api::V4L2_CTRL_TYPE_INTEGER && !control.has_payload()) {
    const bool is_signed = query.minimum() < 0 || query.id() == api::V4L2_CID_BRIGHTNESS ||
                           query.id() == api::V4L2_CID_HUE;
    *accepted = {RoundedAsUvc(asked.value(), query, is_signed)};
  } else {
    return control.Accept(asked, accepted);
  }
  return 0;
}

int UvcControls::Write(const IoctlCall& ask, api::ExtControls& list) {
  std::vector<ControlValue> values(list.controls_size());
  for (int i = 0; i < list.controls_size(); ++i) {
    const ModelledControl& control = *Find(list.controls(i).id());
    list.set_error_idx(ask.name == api::VIDIOC_TRY_EXT_CTRLS ? i : list.count());
    if (const int error = Accept(control, list.controls(i), &values[i])) return error;
    control.Store(values[i], list.mutable_controls(i));
  }
  if (ask.name == api::VIDIOC_TRY_EXT_CTRLS) return 0;
  for (int i = 0; i < list.controls_size(); ++i)
    Change(*Find(list.controls(i).id()), values[i], ask.handle);
  SendEvents(list, ask.handle);
  return 0;
}

// The events are left to SendEvents, since they depend on the other controls of the call.
void UvcControls::Change(ModelledControl& control, const ControlValue& value, uint32_t /*cause*/) {
  control.value = value;
  if (const auto mapping = mappings_.find(control.query.id()); mapping != mappings_.end())
    extensions_.Set(mapping->second, static_cast<int32_t>(value.number));
  for (auto& [id, other] : controls_) {
    if (other.partner && other.partner->automatic == control.query.id()) FollowPartner(other);
  }
}

// The driver goes through the camera's units in turn: the processing unit, which has the user
// controls, before the camera terminal. A change of flags goes to every file, the caller's too.
void UvcControls::SendEvents(const api::ExtControls& list, uint32_t cause) {
  constexpr uint32_t kValueAndFlags = api::V4L2_EVENT_CTRL_CH_VALUE | api::V4L2_EVENT_CTRL_CH_FLAGS;
  std::vector<api::ExtControl> in_order(list.controls().begin(), list.controls().end());
  std::stable_partition(in_order.begin(), in_order.end(), [](const api::ExtControl& each) {
    return (each.id() & kControlClassMask) != api::V4L2_CTRL_CLASS_CAMERA;
  });
  for (const api::ExtControl& changed : in_order) {
    ModelledControl control = *Find(changed.id());
    if (control.is_plain()) control.value.number = changed.value();
    for (const auto& [id, other] : controls_) {
      if (other.partner && other.partner->automatic == changed.id() &&
          LastWithId(list, id) == nullptr)
        events_.Send(other.Event(kValueAndFlags), /*cause=*/0);
    }
    if (control.partner && LastWithId(list, control.partner->automatic) != nullptr) {
      events_.Send(control.Event(kValueAndFlags), /*cause=*/0);
    } else {
      events_.Send(control.Event(api::V4L2_EVENT_CTRL_CH_VALUE), cause);
    }
  }
}

}  // namespace v4l2tape::mock
