#include "live/probe/prober.h"

#include <csignal>

#include "profile/controls.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {

bool Prober::IsInterrupted() {
  sigset_t pending;
  return sigpending(&pending) == 0 && sigisemptyset(&pending) == 0;
}

std::optional<api::Argument> Prober::Ask(api::Ioctl name, api::Argument argument) {
  asked_.insert(name);
  error_ = node_.Call(name, &argument);
  return error_ == 0 ? std::optional(argument) : std::nullopt;
}

std::vector<api::Argument> Prober::List(api::Ioctl name, api::Argument argument) {
  Message* fields = api::Argument::GetReflection()->MutableMessage(&argument, ArgumentField(name));
  std::vector<api::Argument> entries;
  while (entries.size() < kMaxListEntries) {
    PutInteger(fields, fields->GetDescriptor()->FindFieldByName("index"), entries.size());
    const std::optional<api::Argument> entry = Ask(name, argument);
    if (!entry) return entries;
    entries.push_back(*entry);
  }
  Remark(api::Ioctl_Name(name) + " never ends its list");
  entries.resize(1);
  return entries;
}

std::optional<api::ExtControl> Prober::ReadControl(uint32_t id, uint32_t size,
                                                   api::CtrlWhich which) {
  api::Argument argument;
  api::ExtControls& list = *argument.mutable_ext_controls();
  list.set_which(which);
  list.set_count(1);
  list.add_controls()->set_id(id);
  list.mutable_controls(0)->set_size(size);
  const std::optional<api::Argument> answer = Ask(api::VIDIOC_G_EXT_CTRLS, argument);
  if (!answer || answer->ext_controls().controls().empty()) return std::nullopt;
  return answer->ext_controls().controls(0);
}

std::vector<api::ExtControl> Prober::ReadControls() {
  std::vector<api::ExtControl> writable;
  api::Ioctl query_ioctl = api::VIDIOC_QUERY_EXT_CTRL;
  for (uint32_t id = 0, failures = 0; failures < 64;) {
    api::Argument argument;
    const bool extended = query_ioctl == api::VIDIOC_QUERY_EXT_CTRL;
    extended ? argument.mutable_query_ext_ctrl()->set_id(id | kNextControl | kNextCompound)
             : argument.mutable_queryctrl()->set_id(id | kNextControl);
    const std::optional<api::Argument> answer = Ask(query_ioctl, argument);
    if (error_ == ENOTTY && extended) {
      query_ioctl = api::VIDIOC_QUERYCTRL;
      continue;
    }
    if (error_ == EINVAL || error_ == ENOTTY) break;
    const Control control{AsExtendedQuery(answer.value_or(argument)).value_or(api::QueryExtCtrl())};
    const api::QueryExtCtrl& query = control.query;
    // A USB camera may fail the query for one control, and still have more controls after it.
    if (!answer || query.id() <= id) {
      ++failures;
      ++id;
      continue;
    }
    id = query.id();
    if (!control.Has(api::V4L2_CTRL_FLAG_READ_ONLY)) settable_.push_back(id);
    if (query.nr_of_dims() != 0) arrays_.push_back(id);
    for (int64_t index = query.minimum();
         control.is_menu() && index <= query.maximum() && index - query.minimum() < kMaxListEntries;
         ++index) {
      argument.mutable_querymenu()->set_id(id);
      argument.mutable_querymenu()->set_index(index);
      Ask(api::VIDIOC_QUERYMENU, argument);
    }
    if (control.Has(api::V4L2_CTRL_FLAG_WRITE_ONLY) || control.Has(api::V4L2_CTRL_FLAG_DISABLED))
      continue;
    const uint32_t size =
        control.Has(api::V4L2_CTRL_FLAG_HAS_PAYLOAD) ? query.elem_size() * query.elems() : 0;
    const std::optional<api::ExtControl> value =
        ReadControl(id, size, api::V4L2_CTRL_WHICH_CUR_VAL);
    if (control.is_compound()) ReadControl(id, size, api::V4L2_CTRL_WHICH_DEF_VAL);
    if (control.is_compound() && control.Has(api::V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX)) {
      ReadControl(id, size, api::V4L2_CTRL_WHICH_MIN_VAL);
      ReadControl(id, size, api::V4L2_CTRL_WHICH_MAX_VAL);
    }
    if (value && !control.Has(api::V4L2_CTRL_FLAG_READ_ONLY) &&
        !control.Has(api::V4L2_CTRL_FLAG_VOLATILE))
      writable.push_back(*value);
  }
  return writable;
}

void Prober::QueryControlsAgain() {
  api::Argument argument;
  for (const uint32_t id : settable_) {
    argument.mutable_queryctrl()->set_id(id);
    Ask(api::VIDIOC_QUERYCTRL, argument);
  }
}

void Prober::QueryArraysAgain() {
  api::Argument argument;
  for (const uint32_t id : arrays_) {
    argument.mutable_query_ext_ctrl()->set_id(id);
    Ask(api::VIDIOC_QUERY_EXT_CTRL, argument);
  }
}

void Prober::RestoreControls(const std::vector<api::ExtControl>& values) {
  const auto bytes = [](api::ExtControl control) {
    control.clear_ptr();
    return control.SerializeAsString();
  };
  for (const api::ExtControl& value : values) {
    const std::optional<api::ExtControl> now =
        ReadControl(value.id(), value.size(), api::V4L2_CTRL_WHICH_CUR_VAL);
    if (now && bytes(*now) == bytes(value)) continue;
    api::Argument argument;
    argument.mutable_ext_controls()->set_count(1);
    *argument.mutable_ext_controls()->add_controls() = value;
    if (!Ask(api::VIDIOC_S_EXT_CTRLS, argument)) {
      Remark(absl::StrCat("cannot put back control 0x", absl::Hex(value.id()), ": ",
                          ErrnoName(error_)));
    }
  }
}

void Prober::TryEvents() {
  api::Argument argument;
  for (int type = api::V4L2_EVENT_VSYNC; type <= api::V4L2_EVENT_MOTION_DET; ++type) {
    argument.mutable_event_subscription()->set_type(static_cast<api::EventType>(type));
    if (Ask(api::VIDIOC_SUBSCRIBE_EVENT, argument)) Ask(api::VIDIOC_UNSUBSCRIBE_EVENT, argument);
  }
}

void Prober::TryRemainingQueries() {
  Ask(api::VIDIOC_LOG_STATUS);
  const api::NodeKind kind =
      asked_.contains(api::VIDIOC_SUBDEV_G_FMT) ? api::SUBDEV_NODE : api::VIDEO_NODE;
  for (const api::Ioctl name : AllIoctls()) {
    const api::IoctlSpec& spec = SpecOf(name);
    // Skip the queries that need a control id, a value to try or a buffer queue.
    const bool answers_zeros =
        (spec.topic() == api::OTHER_TOPIC || spec.topic() == api::DISCOVERY) &&
        spec.buffers() == api::NO_ACTION;
    if (spec.query() && spec.hazard() == api::HARMLESS && answers_zeros && IsFor(name, kind) &&
        !asked_.contains(name)) {
      Ask(name);
    }
  }
}

}  // namespace v4l2tape
