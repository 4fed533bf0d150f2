#include "replay/mock/control_set.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "replay/mock/standard_menus.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {

ControlSet::ControlSet(const NodeContext& context, Events& events)
    : context_(context), events_(events) {
  const NodeDescription& description = context.description;
  for (const auto& [id, queried] : description.controls.queried.all()) {
    // The program that mapped this control will do so again.
    if (description.extension_units.mapped_ids.contains(id)) continue;
    ModelledControl& control =
        controls_.try_emplace(id, queried, description.controls).first->second;
    control.SetFlag(api::V4L2_CTRL_FLAG_GRABBED, false);
    first_numbers_[id] = control.value.number;
    has_limits_ |= control.Has(api::V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX);
  }
  FollowFaults();
  FindPartners();
}

void ControlSet::FollowFaults() {
  for (auto& [id, control] : controls_) {
    if (context_.faults.read_only_controls.contains(id))
      control.SetFlag(api::V4L2_CTRL_FLAG_READ_ONLY, true);
  }
}

// uvcvideo always ties its pairs together. Another driver shows that it does with the flags that
// the control framework gives to an automatic cluster.
void ControlSet::FindPartners() {
  for (const AutomaticPair& pair : kAutomaticPairs) {
    const auto manual = controls_.find(pair.manual);
    const auto automatic = controls_.find(pair.automatic);
    if (manual == controls_.end() || automatic == controls_.end()) continue;
    ModelledControl& control = manual->second;
    const bool is_inactive = control.Has(api::V4L2_CTRL_FLAG_INACTIVE);
    const bool is_on = automatic->second.value.number != pair.off;
    if (!is_inactive && !context_.description.is_uvc() &&
        (is_on || !automatic->second.Has(api::V4L2_CTRL_FLAG_UPDATE)))
      continue;
    control.partner = pair;
    control.volatile_while_automatic = is_inactive && control.Has(api::V4L2_CTRL_FLAG_VOLATILE);
    if (context_.description.controls.Value(api::V4L2_CTRL_WHICH_CUR_VAL, pair.automatic) !=
        nullptr)
      FollowPartner(control);
  }
}

bool ControlSet::FollowPartner(ModelledControl& control) {
  const bool is_on = controls_.at(control.partner->automatic).value.number != control.partner->off;
  if (control.volatile_while_automatic) control.SetFlag(api::V4L2_CTRL_FLAG_VOLATILE, is_on);
  return control.SetFlag(api::V4L2_CTRL_FLAG_INACTIVE, is_on);
}

void ControlSet::SetStreaming(bool streaming) {
  for (const uint32_t id : context_.description.controls.grabbed) {
    const auto found = controls_.find(id);
    if (found != controls_.end() && found->second.SetFlag(api::V4L2_CTRL_FLAG_GRABBED, streaming))
      events_.Send(found->second.Event(api::V4L2_EVENT_CTRL_CH_FLAGS), /*cause=*/0);
  }
}

void ControlSet::FollowFrameSize(uint32_t width, uint32_t height) {
  const auto& by_size = context_.description.controls.arrays_by_size;
  const auto arrays = by_size.find({width, height});
  if (arrays == by_size.end()) return;
  for (const auto& [id, shaped] : arrays->second) {
    ModelledControl* control = ControlSet::Find(id);
    if (control == nullptr || !control->has_payload() ||
        std::equal(shaped.dims().begin(), shaped.dims().end(), control->query.dims().begin(),
                   control->query.dims().end()))
      continue;
    control->SetDimensions(shaped);
    events_.Send(control->Event(api::V4L2_EVENT_CTRL_CH_VALUE | api::V4L2_EVENT_CTRL_CH_DIMENSIONS),
                 /*cause=*/0);
  }
}

bool ControlSet::SelectsConstant(api::CtrlWhich which) const {
  return which == api::V4L2_CTRL_WHICH_DEF_VAL ||
         (has_limits_ &&
          (which == api::V4L2_CTRL_WHICH_MIN_VAL || which == api::V4L2_CTRL_WHICH_MAX_VAL));
}

void ControlSet::Apply(const ControlValues& values) {
  for (const auto& [id, value] : values) {
    ModelledControl& control = controls_.at(id);
    if (!control.Has(api::V4L2_CTRL_FLAG_GRABBED)) Change(control, value, /*cause=*/0);
  }
}

ControlValues ControlSet::Values() const {
  ControlValues values;
  for (const auto& [id, control] : controls_) values.emplace_hint(values.end(), id, control.value);
  return values;
}

double ControlSet::MovedBy(uint32_t id) const {
  const auto first = first_numbers_.find(id);
  if (first == first_numbers_.end()) return 0;
  const ModelledControl& control = controls_.at(id);
  const auto distance = [](int64_t from, int64_t to) {
    return static_cast<double>(to) - static_cast<double>(from);
  };
  const double range = distance(control.query.minimum(), control.query.maximum());
  return std::clamp(distance(first->second, control.value.number) / std::max(range, 1.0), -1.0,
                    1.0);
}

Reply ControlSet::Answer(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  const bool subscription = argument.has_event_subscription() || ask.name == api::VIDIOC_DQEVENT;
  if (!subscription && !ControlDescription::IsAbout(argument)) return std::nullopt;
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
      const bool readable = !control->Has(api::V4L2_CTRL_FLAG_WRITE_ONLY) &&
                            context_.description.controls.ReadError(control->query.id()) == 0;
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
      break;
  }
  api::ExtControls& list = *argument.mutable_ext_controls();
  if (list.count() > BehindOf<api::ExtControls>(api::ExtControls::kControlsFieldNumber).limit())
    return EINVAL;
  if (list.controls_size() != static_cast<int>(list.count())) return EFAULT;
  list.clear_reserved();
  for (api::ExtControl& control : *list.mutable_controls()) control.clear_reserved2();
  list.set_error_idx(list.count());
  return Exchange(ask, list);
}

ModelledControl* ControlSet::Find(uint32_t id) {
  const auto found = controls_.find(id & kControlIdMask);
  return found == controls_.end() ? nullptr : &found->second;
}

int ControlSet::FaultOf(uint32_t id) const {
  const auto found = context_.faults.control_errors.find(id);
  return found == context_.faults.control_errors.end() ? 0 : found->second;
}

int ControlSet::ReadValue(const ModelledControl& control, api::CtrlWhich which,
                          api::ExtControl& asked) const {
  const uint32_t id = control.query.id();
  const ControlDescription& recorded = context_.description.controls;
  if (const int error = FaultOf(id)) return error;
  if (control.has_payload() && asked.ptr() == 0) return EFAULT;
  if (!SelectsConstant(which)) {
    if (const int error = recorded.ReadError(id)) return error;
    if (recorded.queried.Find(id) != nullptr &&
        recorded.Value(api::V4L2_CTRL_WHICH_CUR_VAL, id) == nullptr &&
        control.value == control.default_value) {
      context_.Invent("that controls have their defaults", control.Name());
    }
  }
  control.Store(control.ValueFor(which), &asked);
  return 0;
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
    const char* standard = StandardMenuItem(control->query.id(), index);
    argument.set_name(control->query.type() != api::V4L2_CTRL_TYPE_MENU
                          ? std::string(1, static_cast<char>(index))
                      : standard != nullptr ? standard
                                            : absl::StrCat("Item ", index));
    return 0;
  }
  if (!item->second) return EINVAL;
  argument.set_name(item->second.value_or(argument).name());
  return 0;
}

}  // namespace v4l2tape::mock
