#include "fuzz/driver/undo.h"

#include <fcntl.h>

#include "absl/strings/str_replace.h"
#include "replay/real_node.h"
#include "schema/ioctls.h"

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

}  // namespace

void Undo::Before(const pb::Event& call, int fd) {
  pending_.reset();
  const api::Ioctl setter = call.ioctl().name();
  api::Argument value = call.ioctl().before();
  api::Ioctl getter = setter;
  api::Ioctl_Parse(absl::StrReplaceAll(api::Ioctl_Name(setter), {{"_S_", "_G_"}}), &getter);
  if ((getter == setter && !value.has_media_link_desc()) || value.has_priority() ||
      value.ext_controls().which() == api::V4L2_CTRL_WHICH_REQUEST_VAL) {
    return;
  }
  RealNode node{UniqueFd(fcntl(fd, F_DUPFD_CLOEXEC, 0))};
  if (!value.has_media_link_desc()) {
    if (node.Call(getter, &value) == 0) pending_ = {call.device(), setter, value};
  } else if (const auto link = LinkAsItIs(node, value.media_link_desc())) {
    pending_ = {call.device(), setter, *link};
  }
}

void Undo::After(const pb::Event& answered) {
  // A list of controls may be set in part.
  if (pending_ && (answered.error() == 0 || pending_->value.has_ext_controls()))
    changed_.push_back(*std::exchange(pending_, std::nullopt));
}

void Undo::Restore() {
  std::map<std::string, absl::StatusOr<RealNode>> nodes;
  for (; !changed_.empty(); changed_.pop_back()) {
    Setting& setting = changed_.back();
    if (!nodes.contains(setting.node)) nodes[setting.node] = RealNode::Open(setting.node);
    if (auto& node = nodes[setting.node]; node.ok()) node->Call(setting.setter, &setting.value);
  }
}

}  // namespace v4l2tape::fuzz
