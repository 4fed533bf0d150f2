#include "profile/devices/invented_graph.h"

#include "absl/strings/str_cat.h"
#include "profile/devices/renumbering.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/topology.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr uint32_t kFixedLink = api::MEDIA_LNK_FL_ENABLED | api::MEDIA_LNK_FL_IMMUTABLE;

// Writes an answer to MEDIA_IOC_G_TOPOLOGY. The functions that add an object return its id.
class TopologyWriter {
 public:
  // `last_id` is the highest id that is in use already.
  explicit TopologyWriter(uint32_t last_id = 0) : last_id_(last_id) {}

  // An `id` of 0 stands for the next free one.
  uint32_t AddEntity(const std::string& name, api::EntityFunction function, uint32_t flags = 0,
                     uint32_t id = 0) {
    api::MediaV2Entity& entity = *graph_.add_entities();
    entity.set_id(id != 0 ? id : NextId(kEntity));
    entity.set_name(name);
    entity.set_function(function);
    entity.set_flags(flags);
    graph_.set_num_entities(graph_.entities_size());
    return entity.id();
  }

  void AddInterface(uint32_t entity, api::InterfaceType type, DeviceNumber number) {
    api::MediaV2Interface& interface = *graph_.add_interfaces();
    interface.set_id(NextId(kInterface));
    interface.set_intf_type(type);
    interface.mutable_devnode()->set_major(number.first);
    interface.mutable_devnode()->set_minor(number.second);
    graph_.set_num_interfaces(graph_.interfaces_size());
    AddLink(interface.id(), entity, api::MEDIA_LNK_FL_INTERFACE_LINK | kFixedLink);
  }

  uint32_t AddPad(uint32_t entity, uint32_t flags) {
    api::MediaV2Pad& pad = *graph_.add_pads();
    pad.set_id(NextId(kPad));
    pad.set_entity_id(entity);
    pad.set_flags(flags);
    pad.set_index(pad_counts_[entity]++);
    graph_.set_num_pads(graph_.pads_size());
    return pad.id();
  }

  void AddLink(uint32_t source, uint32_t sink, uint32_t flags = kFixedLink) {
    api::MediaV2Link& link = *graph_.add_links();
    link.set_id(NextId(kLink));
    link.set_source_id(source);
    link.set_sink_id(sink);
    link.set_flags(flags);
    graph_.set_num_links(graph_.links_size());
  }

  const api::MediaV2Topology& graph() const { return graph_; }

 private:
  // All objects are counted together, and the top byte of an id has the object's type.
  enum ObjectType : uint8_t { kEntity, kPad, kLink, kInterface };

  uint32_t NextId(ObjectType type) { return uint32_t{type} << 24 | ++last_id_; }

  api::MediaV2Topology graph_;
  std::map<uint32_t, uint32_t> pad_counts_;
  uint32_t last_id_;
};

api::MediaV2Topology TopologyOfNodes(const Peripheral& peripheral) {
  const FileSet files(peripheral.files);
  TopologyWriter writer;
  std::set<std::string> names;
  std::vector<uint32_t> uvc_sinks;
  for (const NodeDescription* node : NodesByNumber(peripheral)) {
    const std::string stem = StemOfNode(files, *node);
    if (stem != "video" && stem != "v4l-subdev") continue;
    std::string usual = files.Text(FolderOfNode(files, *node) + "/name");
    if (usual.empty()) usual = node->capability ? UpToTerminator(node->capability->card()) : stem;
    // Names must differ within the 31 characters that the older form has.
    std::string name = usual.substr(0, 31);
    for (int n = 2; !names.insert(name).second; ++n)
      name = absl::StrCat(usual.substr(0, 24), " (", n, ")");
    if (stem == "v4l-subdev") {
      writer.AddInterface(writer.AddEntity(name, api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN),
                          api::MEDIA_INTF_T_V4L_SUBDEV, node->number);
      continue;
    }
    const bool is_uvc_video = node->is_uvc() && (node->caps() & api::V4L2_CAP_VIDEO_CAPTURE) != 0;
    const uint32_t entity =
        writer.AddEntity(name, api::MEDIA_ENT_F_IO_V4L,
                         is_uvc_video && uvc_sinks.empty() ? api::MEDIA_ENT_FL_DEFAULT : 0);
    writer.AddInterface(entity, api::MEDIA_INTF_T_V4L_VIDEO, node->number);
    // The entity of uvcvideo's metadata node has no pad.
    if (node->is_uvc() && !is_uvc_video) continue;
    const uint32_t sink = writer.AddPad(entity, api::MEDIA_PAD_FL_SINK);
    if (is_uvc_video) uvc_sinks.push_back(sink);
  }
  if (uvc_sinks.empty()) return writer.graph();
  const uint32_t unit =
      writer.AddEntity("Processing 2", api::MEDIA_ENT_F_PROC_VIDEO_PIXEL_FORMATTER);
  const uint32_t unit_sink = writer.AddPad(unit, api::MEDIA_PAD_FL_SINK);
  const uint32_t unit_source = writer.AddPad(unit, api::MEDIA_PAD_FL_SOURCE);
  const uint32_t sensor = writer.AddEntity(kUvcCameraEntity, api::MEDIA_ENT_F_CAM_SENSOR);
  writer.AddLink(writer.AddPad(sensor, api::MEDIA_PAD_FL_SOURCE), unit_sink);
  for (const uint32_t sink : uvc_sinks) writer.AddLink(unit_source, sink);
  return writer.graph();
}

// Nullopt if the pads or the links of an entity are unknown.
std::optional<api::MediaV2Topology> TopologyOfOlderForm(const NodeDescription& media) {
  TopologyWriter writer(media.entities.rbegin()->first);
  std::map<Pad, uint32_t> pads;
  std::map<std::pair<Pad, Pad>, uint32_t> links;
  for (const auto& [id, entity] : media.entities) {
    const auto found = media.links.find(id);
    const api::MediaLinksEnum& known =
        found != media.links.end() ? found->second : api::MediaLinksEnum::default_instance();
    if (known.pads_size() != int64_t{entity.pads()} || known.links_size() < int64_t{entity.links()})
      return std::nullopt;
    writer.AddEntity(entity.name(), entity.type(), entity.flags(), id);
    const bool is_subdevice = entity.type() >= api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN;
    if (entity.dev().major() == kVideoMajor) {
      writer.AddInterface(id,
                          is_subdevice ? api::MEDIA_INTF_T_V4L_SUBDEV : api::MEDIA_INTF_T_V4L_VIDEO,
                          {kVideoMajor, entity.dev().minor()});
    }
    for (const api::MediaPadDesc& pad : known.pads())
      pads[{id, pad.index()}] = writer.AddPad(id, pad.flags());
    for (const api::MediaLinkDesc& link : known.links()) links[EndsOf(link)] = link.flags();
  }
  for (const auto& [ends, flags] : links) {
    if (!pads.contains(ends.first) || !pads.contains(ends.second)) return std::nullopt;
    writer.AddLink(pads[ends.first], pads[ends.second], flags);
  }
  return writer.graph();
}

// The older form has only the functions that existed with it.
api::EntityFunction OlderType(api::EntityFunction function) {
  if (function >= api::MEDIA_ENT_F_IO_V4L && function <= api::MEDIA_ENT_F_TUNER) return function;
  const bool is_node =
      function == api::MEDIA_ENT_F_IO_VBI || function == api::MEDIA_ENT_F_IO_SWRADIO;
  return is_node ? api::MEDIA_ENT_T_DEVNODE_UNKNOWN : api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN;
}

// Adds the entities, pads and links of `topology` that the older form lacks.
void AddOlderForm(const api::MediaV2Topology& topology, NodeDescription& media) {
  pb::Event event;
  *event.mutable_ioctl()->mutable_after()->mutable_media_v2_topology() = topology;
  Topology graph;
  graph.Follow(event);
  const auto write_pad = [&](Pad pad, api::MediaPadDesc* older) {
    older->set_entity(pad.entity);
    older->set_index(pad.index);
    older->set_flags(graph.entities[pad.entity].pad_flags[pad.index]);
  };
  std::map<uint32_t, api::MediaLinksEnum> links;
  for (const auto& [ends, flags] : graph.links) {
    api::MediaLinkDesc& link = *links[ends.first.entity].add_links();
    write_pad(ends.first, link.mutable_source());
    write_pad(ends.second, link.mutable_sink());
    link.set_flags(flags);
  }
  for (const api::MediaV2Entity& given : topology.entities()) {
    const Entity& entity = graph.entities[given.id()];
    if (!entity.links_known || media.links.contains(given.id())) continue;
    api::MediaLinksEnum& own = media.links[given.id()] = links[given.id()];
    for (uint32_t index = 0; index < entity.pad_count; ++index)
      write_pad({given.id(), index}, own.add_pads());
    api::MediaEntityDesc older;
    older.set_id(given.id());
    older.set_name(UpToTerminator(given.name()).substr(0, 31));
    older.set_type(OlderType(given.function()));
    older.set_flags(given.flags());
    older.set_pads(own.pads_size());
    older.set_links(own.links_size());
    older.mutable_dev()->set_major(entity.node.value_or(DeviceNumber()).first);
    older.mutable_dev()->set_minor(entity.node.value_or(DeviceNumber()).second);
    media.entities.try_emplace(given.id(), older);
  }
}

}  // namespace

void CompleteGraph(const Peripheral& peripheral, NodeDescription& media) {
  if (!media.topology && media.entities.empty()) {
    media.topology = TopologyOfNodes(peripheral);
    media.invented[api::MEDIA_IOC_G_TOPOLOGY] = "its graph";
    media.invented[api::MEDIA_IOC_ENUM_ENTITIES] = "its graph";
  } else if (!media.topology) {
    media.topology = TopologyOfOlderForm(media);
    if (media.topology)
      media.invented[api::MEDIA_IOC_G_TOPOLOGY] =
          "the functions of its entities, and the ids in its graph";
  }
  if (media.topology) AddOlderForm(*media.topology, media);
}

}  // namespace v4l2tape
