#include "fuzz/driver/undo.h"

#include "live/real_node.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape::fuzz {
namespace {

std::optional<api::Argument> LinkAsItIs(RealNode& node, const api::MediaLinkDesc& asked) {
  api::Argument argument;
  argument.mutable_media_entity_desc()->set_id(asked.source().entity());
  node.Call(api::MEDIA_IOC_ENUM_ENTITIES, &argument);
  argument.mutable_media_links_enum()->set_entity(asked.source().entity());
  node.Call(api::MEDIA_IOC_ENUM_LINKS, &argument);
  for (const api::MediaLinkDesc& link : argument.media_links_enum().links()) {
    if (link.source().index() != asked.source().index() ||
        link.sink().index() != asked.sink().index() ||
        link.sink().entity() != asked.sink().entity()) {
      continue;
    }
    api::Argument found;
    *found.mutable_media_link_desc() = link;
    return found;
  }
  return std::nullopt;
}

// Reads one control. The input's own control list cannot be reused for this, because its sizes and
// other entries may be invalid.
std::optional<api::Argument> ControlAsItIs(RealNode& node, uint32_t id) {
  api::Argument argument;
  argument.mutable_ext_controls()->set_count(1);
  argument.mutable_ext_controls()->add_controls()->set_id(id);
  int error = node.Call(api::VIDIOC_G_EXT_CTRLS, &argument);
  if (error == ENOSPC) error = node.Call(api::VIDIOC_G_EXT_CTRLS, &argument);
  return error == 0 ? std::optional(argument) : std::nullopt;
}

}  // namespace

void Undo::Before(const pb::Event& call, int fd) {
  pending_.clear();
  const api::Ioctl setter = call.ioctl().name();
  api::Argument value = call.ioctl().before();
  const std::optional<api::Ioctl> getter = GetterFor(setter);
  if ((!getter && !value.has_media_link_desc()) || value.has_priority() ||
      value.ext_controls().which() == api::V4L2_CTRL_WHICH_REQUEST_VAL) {
    return;
  }
  RealNode node(fd, kernel_);
  const auto keep = [&](const std::optional<api::Argument>& found) {
    if (found) pending_.push_back({call.device(), setter, *found});
  };
  if (value.has_media_link_desc()) {
    keep(LinkAsItIs(node, value.media_link_desc()));
  } else if (value.has_ext_controls()) {
    std::set<uint32_t> ids;
    for (const api::ExtControl& control : value.ext_controls().controls()) ids.insert(control.id());
    for (const uint32_t id : ids) keep(ControlAsItIs(node, id));
  } else if (node.Call(*getter, &value) == 0) {
    keep(value);
  }
}

void Undo::After(const pb::Event& answered) {
  if (MayChangeSettings(answered))
    changed_.insert(changed_.end(), pending_.begin(), pending_.end());
  pending_.clear();
}

void Undo::Restore() {
  std::map<std::string, absl::StatusOr<RealNode>> nodes;
  for (; !changed_.empty(); changed_.pop_back()) {
    Setting& setting = changed_.back();
    if (!nodes.contains(setting.node)) nodes[setting.node] = RealNode::Open(setting.node, kernel_);
    if (auto& node = nodes[setting.node]; node.ok()) node->Call(setting.setter, &setting.value);
  }
}

}  // namespace v4l2tape::fuzz
