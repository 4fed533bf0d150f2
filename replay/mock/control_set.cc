#include "replay/mock/control_set.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

constexpr uint32_t kFirstDriverOffset = 0x1000;

const api::ExtControl* Lookup(const std::map<uint32_t, api::ExtControl>& values, uint32_t id) {
  const auto found = values.find(id);
  return found == values.end() ? nullptr : &found->second;
}

// Tells the program that the control's payload needs `size` bytes, and returns ENOSPC.
int ReportNeededSize(size_t size, api::ExtControl& control) {
  // If `size` was 0, the union was decoded as `value` and `value_high`. Rebuild the pointer from
  // them.
  const uint64_t pointer = control.size() != 0
                               ? control.ptr()
                               : static_cast<uint32_t>(control.value()) |
                                     uint64_t{static_cast<uint32_t>(control.value_high())} << 32;
  const uint32_t id = control.id();
  control.Clear();
  control.set_id(id);
  control.set_size(size);
  control.set_ptr(pointer);
  return ENOSPC;
}

}  // namespace

ControlSet::ControlSet(const NodeContext& context, Events& events)
    : context_(context), events_(events) {
  const NodeDescription& description = context.description;
  for (auto [id, control] : description.controls.all()) {
    if (context.faults.read_only_controls.contains(id))
      control.query.set_flags(control.query.flags() | api::V4L2_CTRL_FLAG_READ_ONLY);
    control.query.set_flags(control.query.flags() & ~api::V4L2_CTRL_FLAG_GRABBED);
    controls_.try_emplace(id, std::move(control), Lookup(description.values, id),
                          Lookup(description.defaults, id));
  }
}

Reply ControlSet::Answer(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  const bool subscription = argument.has_event_subscription() || ask.name == api::VIDIOC_DQEVENT;
  if (!subscription && !AsExtendedQuery(argument) && !argument.has_querymenu() &&
      !argument.has_control() && !argument.has_ext_controls()) {
    return std::nullopt;
  }
  const auto& implemented = context_.description.implemented;
  const bool queried = implemented.contains(api::VIDIOC_QUERYCTRL) ||
                       implemented.contains(api::VIDIOC_QUERY_EXT_CTRL);
  if (!queried && !subscription) context_.Invent("that it has no controls");
  const bool has_handler =
      !controls_.empty() || (queried && !context_.Lacks(api::VIDIOC_QUERYCTRL) &&
                             !context_.Lacks(api::VIDIOC_QUERY_EXT_CTRL));
  if (!has_handler && (!subscription || context_.description.events.empty())) return ENOTTY;
  switch (ask.name) {
    case api::VIDIOC_QUERY_EXT_CTRL:
      return Query(argument.query_ext_ctrl().id(), argument.mutable_query_ext_ctrl());
    case api::VIDIOC_QUERYCTRL:
      return QueryPlain(*argument.mutable_queryctrl());
    case api::VIDIOC_QUERYMENU:
      return QueryMenu(*argument.mutable_querymenu());
    case api::VIDIOC_G_CTRL:
    case api::VIDIOC_S_CTRL:
      return ExchangePlain(ask);
    case api::VIDIOC_SUBSCRIBE_EVENT: {
      const ModelledControl* control = Find(argument.event_subscription().id());
      if (control == nullptr)
        return events_.Subscribe(ask.handle, argument.event_subscription(), nullptr);
      const bool readable = !control->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY);
      const api::Event current = control->Event(api::V4L2_EVENT_CTRL_CH_FLAGS |
                                                (readable ? api::V4L2_EVENT_CTRL_CH_VALUE : 0));
      return events_.Subscribe(ask.handle, argument.event_subscription(), &current);
    }
    case api::VIDIOC_UNSUBSCRIBE_EVENT:
      events_.Unsubscribe(ask.handle, argument.event_subscription());
      return 0;
    case api::VIDIOC_DQEVENT:
      return events_.Dequeue(ask);
    default:
      return Exchange(ask);
  }
}

ModelledControl* ControlSet::Find(uint32_t id) {
  id &= kControlIdMask;
  if (const auto found = controls_.find(id); found != controls_.end()) return &found->second;
  if (id < kFirstPrivateControl) return nullptr;
  for (auto& [own, control] : controls_) {
    const bool counts = (own & kControlClassMask) == api::V4L2_CTRL_CLASS_USER &&
                        (own & 0xffff) >= kFirstDriverOffset && control.is_plain();
    if (counts && id-- == kFirstPrivateControl) return &control;
  }
  return nullptr;
}

int ControlSet::FaultOf(uint32_t id) const {
  const auto found = context_.faults.control_errors.find(id);
  return found == context_.faults.control_errors.end() ? 0 : found->second;
}

int ControlSet::Query(uint32_t id, api::QueryExtCtrl* answer) {
  const uint32_t next = id & (kNextControl | kNextCompound);
  const ModelledControl* control = next == 0 ? Find(id) : nullptr;
  for (auto it = controls_.upper_bound(id & kControlIdMask);
       next != 0 && control == nullptr && it != controls_.end(); ++it) {
    if ((next & (it->second.is_compound() ? kNextCompound : kNextControl)) != 0)
      control = &it->second;
  }
  if (control == nullptr) return EINVAL;
  if (const int error = FaultOf(control->query.id())) return error;
  *answer = control->query;
  if (next == 0) answer->set_id(id & kControlIdMask);
  if (control->Has(api::V4L2_CTRL_FLAG_DYNAMIC_ARRAY))
    answer->set_elems(control->value.payload.size() / std::max(answer->elem_size(), 1U));
  return 0;
}

int ControlSet::QueryPlain(api::Queryctrl& argument) {
  api::QueryExtCtrl query;
  if (const int error = Query(argument.id(), &query)) return error;
  argument.Clear();
  argument.set_id(query.id());
  argument.set_type(query.type());
  argument.set_name(query.name());
  argument.set_flags(query.flags());
  if (query.type() == api::V4L2_CTRL_TYPE_INTEGER64 || query.type() >= api::V4L2_CTRL_TYPE_U8)
    return 0;
  argument.set_minimum(static_cast<int32_t>(query.minimum()));
  argument.set_maximum(static_cast<int32_t>(query.maximum()));
  argument.set_step(static_cast<int32_t>(query.step()));
  argument.set_default_value(static_cast<int32_t>(query.default_value()));
  return 0;
}

int ControlSet::QueryMenu(api::Querymenu& argument) {
  const ModelledControl* control = Find(argument.id());
  const int64_t index = argument.index();
  if (control == nullptr || !control->is_menu() || index < control->query.minimum() ||
      index > control->query.maximum())
    return EINVAL;
  const auto item = control->menu.find(index);
  argument.set_reserved(0);
  if (item == control->menu.end()) {
    context_.Invent("the items of a menu", control->Name());
    argument.set_name(control->query.type() == api::V4L2_CTRL_TYPE_MENU
                          ? absl::StrCat("Item ", index)
                          : std::string(1, static_cast<char>(index)));
    return 0;
  }
  if (!item->second) return EINVAL;
  argument.set_name(item->second.value_or(argument).name());
  return 0;
}

int ControlSet::ExchangePlain(const IoctlCall& ask) {
  api::Control& argument = *ask.argument.mutable_control();
  ModelledControl* control = Find(argument.id());
  const bool reading = ask.name == api::VIDIOC_G_CTRL;
  if (control == nullptr || !control->is_plain()) return EINVAL;
  if (const int error = FaultOf(control->query.id())) return error;
  if (control->Has(reading ? api::V4L2_CTRL_FLAG_WRITE_ONLY : api::V4L2_CTRL_FLAG_READ_ONLY))
    return EACCES;
  ControlValue value = control->value;
  if (!reading) {
    if (const int error = control->Accept(AsExtendedControl(argument), &value)) return error;
    Change(*control, value, ask.handle);
  }
  argument.set_value(static_cast<int32_t>(value.number));
  return 0;
}

void ControlSet::Change(ModelledControl& control, const ControlValue& value, uint32_t cause) {
  if (control.query.type() == api::V4L2_CTRL_TYPE_BUTTON)
    context_.faults.PressButton(UpToTerminator(control.query.name()));
  const bool changed =
      std::exchange(control.value, value) != value && !control.Has(api::V4L2_CTRL_FLAG_VOLATILE);
  if (changed || control.Has(api::V4L2_CTRL_FLAG_EXECUTE_ON_WRITE))
    events_.Send(control.Event(api::V4L2_EVENT_CTRL_CH_VALUE), cause);
}

int ControlSet::Exchange(const IoctlCall& ask) {
  api::ExtControls& list = *ask.argument.mutable_ext_controls();
  if (list.count() > BehindOf<api::ExtControls>(api::ExtControls::kControlsFieldNumber).limit())
    return EINVAL;
  if (list.controls_size() != static_cast<int>(list.count())) return EFAULT;
  list.clear_reserved();
  for (api::ExtControl& control : *list.mutable_controls()) control.clear_reserved2();
  list.set_error_idx(list.count());
  list.set_which(static_cast<api::CtrlWhich>(list.which() & kControlClassMask));
  const bool reading = ask.name == api::VIDIOC_G_EXT_CTRLS;
  const bool defaults = list.which() == api::V4L2_CTRL_WHICH_DEF_VAL;
  if (list.which() == api::V4L2_CTRL_WHICH_REQUEST_VAL || (defaults && !reading)) return EINVAL;
  if (list.count() == 0)
    return list.which() == 0 || defaults || controls_.contains(list.which() | 1) ? 0 : EINVAL;
  // As in the kernel, VIDIOC_TRY_EXT_CTRLS always sets error_idx to the failing control. Get and
  // set do so only for a failure while accessing the values. If validation failed, they set it to
  // `count`.
  int error = Prepare(ask, list);
  bool reached = false;
  if (error == 0) {
    error = reading ? Read(list) : Write(ask, list);
    reached = reading ? error != EACCES
                      : error == FaultOf(list.controls(static_cast<int>(list.error_idx())).id());
  }
  if (error == 0 || (ask.name != api::VIDIOC_TRY_EXT_CTRLS && !reached))
    list.set_error_idx(list.count());
  return error;
}

int ControlSet::Prepare(const IoctlCall& ask, api::ExtControls& list) {
  const bool defaults = list.which() == api::V4L2_CTRL_WHICH_DEF_VAL;
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const uint32_t id = asked.id() & kControlIdMask;
    list.set_error_idx(i);
    if (list.which() != 0 && !defaults &&
        (id & kControlClassMask) != static_cast<uint32_t>(list.which()))
      return EINVAL;
    const auto found = controls_.find(id);
    if (found == controls_.end() || found->second.Has(api::V4L2_CTRL_FLAG_DISABLED)) return EINVAL;
    const ModelledControl& control = found->second;
    const size_t room = (defaults ? control.default_value : control.value).payload.size();
    if (ask.name == api::VIDIOC_G_EXT_CTRLS && !control.is_string() && asked.size() < room)
      return ReportNeededSize(room, asked);
  }
  return 0;
}

int ControlSet::Read(api::ExtControls& list) {
  for (const api::ExtControl& asked : list.controls()) {
    if (Find(asked.id())->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) return EACCES;
  }
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const ModelledControl& control = *Find(asked.id());
    list.set_error_idx(i);
    if (const int error = FaultOf(control.query.id())) return error;
    const bool defaults = list.which() == api::V4L2_CTRL_WHICH_DEF_VAL;
    if (control.is_string() &&
        asked.size() <= (defaults ? control.default_value : control.value).payload.size()) {
      return ReportNeededSize(control.query.elem_size(), asked);
    }
    if (control.has_payload() && asked.ptr() == 0) return EFAULT;
    if (!defaults && !context_.description.values.contains(asked.id()) &&
        control.value == control.default_value) {
      context_.Invent("that controls have their defaults", control.Name());
    }
    control.Store(defaults ? control.default_value : control.value, &asked);
  }
  return 0;
}

int ControlSet::Write(const IoctlCall& ask, api::ExtControls& list) {
  std::vector<ControlValue> values(list.controls_size());
  for (int i = 0; i < list.controls_size(); ++i) {
    api::ExtControl& asked = *list.mutable_controls(i);
    const ModelledControl& control = *Find(asked.id());
    list.set_error_idx(i);
    if (control.Has(api::V4L2_CTRL_FLAG_READ_ONLY)) return EACCES;
    if (const int error = FaultOf(control.query.id())) return error;
    const int error = control.Accept(asked, &values[i]);
    if (error == ENOSPC) asked.set_size(control.query.dims(0) * control.query.elem_size());
    if (error != 0) return error;
  }
  for (int i = 0; i < list.controls_size(); ++i) {
    ModelledControl& control = *Find(list.controls(i).id());
    if (ask.name == api::VIDIOC_S_EXT_CTRLS) Change(control, values[i], ask.handle);
    control.Store(values[i], list.mutable_controls(i));
  }
  return 0;
}

}  // namespace v4l2tape::mock
