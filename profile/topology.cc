#include "profile/topology.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "schema/abi/events.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr auto kNextEntity = static_cast<uint32_t>(api::MEDIA_ENT_ID_FLAG_NEXT);
constexpr uint32_t kLinkTypeMask = 0xf0000000;
constexpr size_t kLargestGraph = 16384;

}  // namespace

void Topology::Follow(const pb::Event& event) {
  const api::Argument& before = event.ioctl().before();
  const api::Argument& after = event.ioctl().after();
  if (before.has_media_entity_desc() &&
      before.media_entity_desc().id() == (walked_to_ | kNextEntity)) {
    entities_known |= event.error() == EINVAL;
    if (Succeeded(event)) walked_to_ = after.media_entity_desc().id();
  }
  if (!Succeeded(event) || entities.size() + links.size() > kLargestGraph) return;
  if (after.has_media_v2_topology()) return Load(after.media_v2_topology());
  if (after.has_media_entity_desc()) {
    const api::MediaEntityDesc& given = after.media_entity_desc();
    Entity& entity = entities[given.id()];
    entity.name = StringText(given.name());
    entity.pad_count = given.pads();
    entity.links_known |= given.links() == 0;
    if (given.dev().major() != 0) entity.node = {given.dev().major(), given.dev().minor()};
  } else if (after.has_media_links_enum() && entities.contains(after.media_links_enum().entity())) {
    const api::MediaLinksEnum& given = after.media_links_enum();
    Entity& entity = entities[given.entity()];
    for (const api::MediaPadDesc& pad : given.pads()) entity.pad_flags[pad.index()] = pad.flags();
    for (const api::MediaLinkDesc& link : given.links()) {
      if (link.source().entity() == given.entity()) links[EndsOf(link)] = link.flags();
    }
    entity.links_known |= given.links_address() != 0;
  } else if (before.has_media_link_desc()) {
    links[EndsOf(before.media_link_desc())] = before.media_link_desc().flags();
  }
}

void Topology::Load(const api::MediaV2Topology& topology) {
  if (topology.entities().empty()) return;
  const bool whole = topology.pads_size() == static_cast<int64_t>(topology.num_pads()) &&
                     topology.links_size() == static_cast<int64_t>(topology.num_links());
  if (whole) *this = Topology();
  entities_known = true;
  for (const api::MediaV2Entity& given : topology.entities()) {
    Entity& entity = entities[given.id()];
    entity.name = StringText(given.name());
    entity.function = given.function();
    entity.links_known |= whole;
  }
  if (!whole) return;
  std::map<uint32_t, Pad> pads;
  for (const api::MediaV2Pad& pad : topology.pads()) {
    const auto entity = entities.find(pad.entity_id());
    if (entity == entities.end()) continue;
    // Kernels before 4.19 do not report a pad's index, so derive it from the order of the pads.
    const uint32_t index = entity->second.pad_count++;
    entity->second.pad_flags[index] = pad.flags();
    pads[pad.id()] = {pad.entity_id(), index};
  }
  std::map<uint32_t, std::pair<uint32_t, uint32_t>> nodes;
  for (const api::MediaV2Interface& interface : topology.interfaces()) {
    nodes[interface.id()] = {interface.devnode().major(), interface.devnode().minor()};
  }
  for (const api::MediaV2Link& link : topology.links()) {
    if (nodes.contains(link.source_id()) && entities.contains(link.sink_id())) {
      entities[link.sink_id()].node = nodes[link.source_id()];
    } else if ((link.flags() & kLinkTypeMask) == 0 && pads.contains(link.source_id()) &&
               pads.contains(link.sink_id())) {
      links[{pads[link.source_id()], pads[link.sink_id()]}] = link.flags();
    }
  }
}

std::pair<Pad, Pad> EndsOf(const api::MediaLinkDesc& link) {
  return {{link.source().entity(), link.source().index()},
          {link.sink().entity(), link.sink().index()}};
}

std::vector<std::pair<Pad, Pad>> Topology::LinksFeeding(uint32_t entity) const {
  std::vector<std::pair<Pad, Pad>> feeding;
  std::vector<uint32_t> reached = {entity};
  for (size_t i = 0; i < reached.size(); ++i) {
    for (const auto& [ends, flags] : links) {
      if (ends.second.entity != reached[i] || (flags & api::MEDIA_LNK_FL_ENABLED) == 0) continue;
      feeding.push_back(ends);
      if (std::count(reached.begin(), reached.end(), ends.first.entity) == 0)
        reached.push_back(ends.first.entity);
    }
  }
  return feeding;
}

std::string Topology::PadText(Pad pad) const {
  const auto entity = entities.find(pad.entity);
  const std::string name =
      entity == entities.end() ? absl::StrCat(pad.entity) : entity->second.name;
  return absl::StrCat("\"", name, "\":", pad.index);
}

}  // namespace v4l2tape
