#include "live/probe/prober.h"

#include <csignal>

#include "profile/controls.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {}  // namespace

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
    if (value && !control.Has(api::V4L2_CTRL_FLAG_READ_ONLY) &&
        !control.Has(api::V4L2_CTRL_FLAG_VOLATILE))
      writable.push_back(*value);
  }
  return writable;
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
  const api::NodeKind kind =
      asked_.contains(api::VIDIOC_SUBDEV_G_FMT) ? api::SUBDEV_NODE : api::VIDEO_NODE;
  for (const api::Ioctl name : AllIoctls()) {
    const api::IoctlSpec& spec = SpecOf(name);
    // Skip the queries that need a control id, a value to try or a buffer queue, and those that
    // return nothing to record.
    const bool answers_zeros =
        (spec.topic() == api::OTHER_TOPIC || spec.topic() == api::DISCOVERY) &&
        spec.buffers() == api::NO_ACTION;
    if (spec.query() && spec.hazard() == api::HARMLESS && answers_zeros && IsFor(name, kind) &&
        !asked_.contains(name)) {
      Ask(name);
    }
  }
}

void ProbeSubdevice(Prober& node) {
  constexpr uint32_t kMostPads = 256;
  node.ReadControls();
  node.TryEvents();
  for (uint32_t pad = 0; pad < kMostPads && !Prober::IsInterrupted(); ++pad) {
    bool exists = false;
    for (const api::SubdevWhich which :
         {api::V4L2_SUBDEV_FORMAT_ACTIVE, api::V4L2_SUBDEV_FORMAT_TRY}) {
      const auto on_pad = [&](auto* asked) {
        asked->set_pad(pad);
        asked->set_which(which);
        return asked;
      };
      api::Argument argument;
      on_pad(argument.mutable_subdev_format());
      exists |= node.Ask(api::VIDIOC_SUBDEV_G_FMT, argument).has_value();
      if (!exists) break;
      on_pad(argument.mutable_subdev_frame_interval());
      node.Ask(api::VIDIOC_SUBDEV_G_FRAME_INTERVAL, argument);
      on_pad(argument.mutable_subdev_crop());
      node.Ask(api::VIDIOC_SUBDEV_G_CROP, argument);
      for (int i = 0; i < api::SelectionTarget_descriptor()->value_count(); ++i) {
        on_pad(argument.mutable_subdev_selection())
            ->set_target(static_cast<api::SelectionTarget>(
                api::SelectionTarget_descriptor()->value(i)->number()));
        node.Ask(api::VIDIOC_SUBDEV_G_SELECTION, argument);
      }
      on_pad(argument.mutable_subdev_mbus_code_enum());
      for (const api::Argument& code : node.List(api::VIDIOC_SUBDEV_ENUM_MBUS_CODE, argument)) {
        on_pad(argument.mutable_subdev_frame_size_enum())
            ->set_code(code.subdev_mbus_code_enum().code());
        for (const api::Argument& size : node.List(api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE, argument)) {
          api::Argument rates;
          api::SubdevFrameIntervalEnum& asked = *on_pad(rates.mutable_subdev_frame_interval_enum());
          asked.set_code(size.subdev_frame_size_enum().code());
          asked.set_width(size.subdev_frame_size_enum().max_width());
          asked.set_height(size.subdev_frame_size_enum().max_height());
          node.List(api::VIDIOC_SUBDEV_ENUM_FRAME_INTERVAL, rates);
        }
      }
    }
    if (!exists) break;
  }
  node.TryRemainingQueries();
}

Topology ProbeMediaNode(Prober& node) {
  Topology topology;
  pb::Event event;
  const auto follow = [&](const std::optional<api::Argument>& answer) {
    *event.mutable_ioctl()->mutable_after() = answer.value_or(api::Argument());
    topology.Follow(event);
  };
  api::Argument argument;
  for (uint32_t id = 0;;) {
    argument.mutable_media_entity_desc()->set_id(id | api::MEDIA_ENT_ID_FLAG_NEXT);
    const std::optional<api::Argument> entity = node.Ask(api::MEDIA_IOC_ENUM_ENTITIES, argument);
    if (!entity || entity->media_entity_desc().id() <= id) break;
    follow(entity);
    id = entity->media_entity_desc().id();
    argument.mutable_media_links_enum()->set_entity(id);
    follow(node.Ask(api::MEDIA_IOC_ENUM_LINKS, argument));
  }
  if (const std::optional<api::Argument> counts = node.Ask(api::MEDIA_IOC_G_TOPOLOGY))
    follow(node.Ask(api::MEDIA_IOC_G_TOPOLOGY, *counts));
  return topology;
}

}  // namespace v4l2tape
