// Probes a media node: its graph, and whether it has requests.

#include <unistd.h>

#include "live/probe/prober.h"

namespace v4l2tape {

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
  if (const std::optional<api::Argument> request = node.Ask(api::MEDIA_IOC_REQUEST_ALLOC))
    close(request->new_fd().fd());
  return topology;
}

}  // namespace v4l2tape
