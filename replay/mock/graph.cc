#include "replay/mock/graph.h"

namespace v4l2tape::mock {
namespace {

// Copies up to `room` objects to `out`, or none if the program's array `address` is null. Returns
// false if the array is too short.
template <typename Objects>
bool Fill(const Objects& all, uint64_t address, uint32_t room, Objects* out) {
  out->Clear();
  if (address != 0) out->Add(all.begin(), all.begin() + std::min<int64_t>(room, all.size()));
  return address == 0 || static_cast<int64_t>(room) >= all.size();
}

// Whether the program passed an array, and none of it could be read.
template <typename Objects>
bool IsUnreadable(const Objects& read, uint64_t address, uint32_t room) {
  return address != 0 && room != 0 && read.empty();
}

}  // namespace

Graph::Graph(const NodeContext& context) : context_(context) {
  pb::Event event;
  api::Argument& answer = *event.mutable_ioctl()->mutable_after();
  for (const auto& [id, entity] : context.description.entities) {
    *answer.mutable_media_entity_desc() = entity;
    topology_.Follow(event);
  }
  for (const auto& [id, links] : context.description.links) {
    *answer.mutable_media_links_enum() = links;
    answer.mutable_media_links_enum()->set_entity(id);
    topology_.Follow(event);
  }
  *answer.mutable_media_v2_topology() =
      context.description.topology.value_or(api::MediaV2Topology());
  topology_.Follow(event);
}

Reply Graph::Answer(const IoctlCall& ask) {
  switch (ask.name) {
    case api::MEDIA_IOC_G_TOPOLOGY:
      return GetTopology(*ask.argument.mutable_media_v2_topology());
    case api::MEDIA_IOC_ENUM_ENTITIES:
      return EnumerateEntity(*ask.argument.mutable_media_entity_desc());
    case api::MEDIA_IOC_ENUM_LINKS:
      return EnumerateLinks(*ask.argument.mutable_media_links_enum());
    case api::MEDIA_IOC_SETUP_LINK:
      return SetUpLink(*ask.argument.mutable_media_link_desc());
    default:
      return std::nullopt;
  }
}

int Graph::GetTopology(api::MediaV2Topology& argument) const {
  if (!context_.description.topology) {
    context_.Invent("that it lacks an ioctl", "MEDIA_IOC_G_TOPOLOGY");
    return ENOTTY;
  }
  api::MediaV2Topology all = *context_.description.topology;
  std::map<uint32_t, Pad> pads;
  std::map<uint32_t, uint32_t> pad_counts;
  for (const api::MediaV2Pad& pad : all.pads())
    pads[pad.id()] = {pad.entity_id(), pad_counts[pad.entity_id()]++};
  for (api::MediaV2Link& link : *all.mutable_links()) {
    const auto now = topology_.links.find({pads[link.source_id()], pads[link.sink_id()]});
    if (now != topology_.links.end()) link.set_flags(now->second);
  }
  if (IsUnreadable(argument.entities(), argument.entities_address(), argument.num_entities()) ||
      IsUnreadable(argument.interfaces(), argument.interfaces_address(),
                   argument.num_interfaces()) ||
      IsUnreadable(argument.pads(), argument.pads_address(), argument.num_pads()) ||
      IsUnreadable(argument.links(), argument.links_address(), argument.num_links()))
    return EFAULT;
  const bool fits[] = {
      Fill(all.entities(), argument.entities_address(), argument.num_entities(),
           argument.mutable_entities()),
      Fill(all.interfaces(), argument.interfaces_address(), argument.num_interfaces(),
           argument.mutable_interfaces()),
      Fill(all.pads(), argument.pads_address(), argument.num_pads(), argument.mutable_pads()),
      Fill(all.links(), argument.links_address(), argument.num_links(), argument.mutable_links())};
  argument.set_topology_version(all.topology_version());
  argument.set_num_entities(all.entities_size());
  argument.set_num_interfaces(all.interfaces_size());
  argument.set_num_pads(all.pads_size());
  argument.set_num_links(all.links_size());
  argument.clear_reserved1();
  argument.clear_reserved2();
  argument.clear_reserved3();
  argument.clear_reserved4();
  return std::count(std::begin(fits), std::end(fits), false) == 0 ? 0 : ENOSPC;
}

int Graph::EnumerateEntity(api::MediaEntityDesc& argument) {
  const auto& entities = context_.description.entities;
  if (entities.empty()) {
    context_.Invent("that it lacks an ioctl", "MEDIA_IOC_ENUM_ENTITIES");
    return ENOTTY;
  }
  const uint32_t id = argument.id() & INT32_MAX;
  const auto found = id != argument.id() ? entities.upper_bound(id) : entities.find(id);
  if (found == entities.end()) return EINVAL;
  argument = found->second;
  enumerated_.insert(found->first);
  return 0;
}

int Graph::EnumerateLinks(api::MediaLinksEnum& argument) const {
  const auto found = context_.description.links.find(argument.entity());
  if (found == context_.description.links.end()) return EINVAL;
  if (enumerated_.contains(argument.entity()) &&
      (IsUnreadable(argument.pads(), argument.pads_address(), found->second.pads_size()) ||
       IsUnreadable(argument.links(), argument.links_address(), found->second.links_size())))
    return EFAULT;
  *argument.mutable_pads() = found->second.pads();
  *argument.mutable_links() = found->second.links();
  argument.clear_reserved();
  for (api::MediaLinkDesc& link : *argument.mutable_links()) {
    if (topology_.links.contains(EndsOf(link))) link.set_flags(topology_.links.at(EndsOf(link)));
  }
  return 0;
}

int Graph::SetUpLink(api::MediaLinkDesc& argument) {
  const auto link = topology_.links.find(EndsOf(argument));
  if (link == topology_.links.end()) return EINVAL;
  argument.clear_reserved();
  const uint32_t changed = link->second ^ argument.flags();
  if ((changed & ~api::MEDIA_LNK_FL_ENABLED) != 0) return EINVAL;
  if (changed == 0) return 0;
  if ((link->second & api::MEDIA_LNK_FL_IMMUTABLE) != 0) return EINVAL;
  if ((link->second & api::MEDIA_LNK_FL_DYNAMIC) == 0 &&
      context_.neighbours.IsStreamingThrough(context_.description.path))
    return EBUSY;
  link->second = argument.flags();
  return 0;
}

}  // namespace v4l2tape::mock
