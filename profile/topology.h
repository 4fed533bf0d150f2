// A media controller graph, learned from MEDIA_IOC_G_TOPOLOGY or from MEDIA_IOC_ENUM_ENTITIES and
// MEDIA_IOC_ENUM_LINKS.

#ifndef V4L2_TAPE_PROFILE_TOPOLOGY_H_
#define V4L2_TAPE_PROFILE_TOPOLOGY_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

struct Pad {
  uint32_t entity = 0;
  uint32_t index = 0;

  friend auto operator<=>(const Pad&, const Pad&) = default;
};

std::pair<Pad, Pad> EndsOf(const api::MediaLinkDesc& link);

struct Entity {
  std::string name;                             // Escaped with Printable.
  std::optional<api::EntityFunction> function;  // Only MEDIA_IOC_G_TOPOLOGY gives the real one.
  uint32_t pad_count = 0;
  std::map<uint32_t, uint32_t> pad_flags;
  // The major and minor number of its device node.
  std::optional<std::pair<uint32_t, uint32_t>> node;
  bool links_known = false;  // All the links that start at this entity are known.
};

struct Topology {
  void Follow(const pb::Event& event);

  // The enabled links that lead to an entity, however far upstream.
  std::vector<std::pair<Pad, Pad>> LinksFeeding(uint32_t entity) const;

  // A pad for messages, such as `"Sensor A":0`.
  std::string PadText(Pad pad) const;

  std::map<uint32_t, Entity> entities;
  std::map<std::pair<Pad, Pad>, uint32_t> links;  // From (source, sink) to the link's flags.
  bool entities_known = false;                    // `entities` is complete.

 private:
  void Load(const api::MediaV2Topology& topology);

  uint32_t walked_to_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_TOPOLOGY_H_
