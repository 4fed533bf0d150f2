#include "profile/devices/invented_graph.h"

#include "profile/devices/renumbering.h"
#include "profile/devices/sysfs_layout.h"

namespace v4l2tape {
namespace {

// Writes a graph in the forms of both MEDIA_IOC_G_TOPOLOGY and MEDIA_IOC_ENUM_ENTITIES.
class GraphWriter {
 public:
  explicit GraphWriter(NodeDescription& media) : media_(media), graph_(media.topology.emplace()) {}

  uint32_t AddEntity(const std::string& name, api::EntityFunction function, uint32_t flags = 0) {
    api::MediaV2Entity& entity = *graph_.add_entities();
    entity.set_id(NextId(kEntity));
    entity.set_name(name.substr(0, 63));
    entity.set_function(function);
    entity.set_flags(flags);
    api::MediaEntityDesc& old = media_.entities[entity.id()];
    old.set_id(entity.id());
    old.set_name(name.substr(0, 31));
    // The older ioctl knows only the functions that existed with it.
    old.set_type(function == api::MEDIA_ENT_F_PROC_VIDEO_PIXEL_FORMATTER
                     ? api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN
                     : function);
    old.set_flags(flags);
    old.mutable_dev();
    media_.links[entity.id()];
    return entity.id();
  }

  void AddInterface(uint32_t entity, api::InterfaceType type, DeviceNumber number) {
    api::MediaV2Interface& interface = *graph_.add_interfaces();
    interface.set_id(NextId(kInterface));
    interface.set_intf_type(type);
    interface.mutable_devnode()->set_major(number.first);
    interface.mutable_devnode()->set_minor(number.second);
    media_.entities[entity].mutable_dev()->set_major(number.first);
    media_.entities[entity].mutable_dev()->set_minor(number.second);
    AddFixedLink(interface.id(), entity, api::MEDIA_LNK_FL_INTERFACE_LINK);
  }

  api::MediaV2Pad AddPad(uint32_t entity, api::PadFlags direction) {
    api::MediaV2Pad& pad = *graph_.add_pads();
    pad.set_id(NextId(kPad));
    pad.set_entity_id(entity);
    pad.set_flags(direction);
    pad.set_index(media_.entities[entity].pads());
    media_.entities[entity].set_pads(pad.index() + 1);
    *media_.links[entity].add_pads() = OlderForm(pad);
    return pad;
  }

  void Connect(const api::MediaV2Pad& source, const api::MediaV2Pad& sink) {
    AddFixedLink(source.id(), sink.id(), 0);
    NextId(kLink);  // The kernel gives an id to the reverse of the link too.
    api::MediaLinksEnum& links = media_.links[source.entity_id()];
    api::MediaLinkDesc& link = *links.add_links();
    *link.mutable_source() = OlderForm(source);
    *link.mutable_sink() = OlderForm(sink);
    link.set_flags(kFixed);
    media_.entities[source.entity_id()].set_links(links.links_size());
  }

 private:
  // All objects are counted together, and the top byte of an id has the object's type.
  enum ObjectType { kEntity, kPad, kLink, kInterface };
  static constexpr uint32_t kFixed = api::MEDIA_LNK_FL_ENABLED | api::MEDIA_LNK_FL_IMMUTABLE;

  uint32_t NextId(ObjectType type) { return type << 24 | ++objects_; }

  static api::MediaPadDesc OlderForm(const api::MediaV2Pad& pad) {
    api::MediaPadDesc old;
    old.set_entity(pad.entity_id());
    old.set_index(pad.index());
    old.set_flags(pad.flags());
    return old;
  }

  void AddFixedLink(uint32_t source, uint32_t sink, uint32_t type) {
    api::MediaV2Link& link = *graph_.add_links();
    link.set_id(NextId(kLink));
    link.set_source_id(source);
    link.set_sink_id(sink);
    link.set_flags(type | kFixed);
  }

  NodeDescription& media_;
  api::MediaV2Topology& graph_;
  uint32_t objects_ = 0;
};

}  // namespace

void InventGraph(const Peripheral& peripheral, NodeDescription& media) {
  const FileSet files(peripheral.files);
  GraphWriter graph(media);
  std::vector<uint32_t> uvc_videos;
  for (const NodeDescription* node : NodesByNumber(peripheral)) {
    const std::string stem = StemOfNode(files, *node);
    if (stem != "video" && stem != "v4l-subdev") continue;
    std::string name = files.Text(FolderOfNode(files, *node) + "/name");
    if (name.empty()) name = node->capability ? node->capability->card() : node->path;
    if (stem == "v4l-subdev") {
      graph.AddInterface(graph.AddEntity(name, api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN),
                         api::MEDIA_INTF_T_V4L_SUBDEV, node->number);
      continue;
    }
    const bool is_uvc_video = node->is_uvc() && (node->caps() & api::V4L2_CAP_VIDEO_CAPTURE) != 0;
    const uint32_t entity =
        graph.AddEntity(name, api::MEDIA_ENT_F_IO_V4L,
                        is_uvc_video && uvc_videos.empty() ? api::MEDIA_ENT_FL_DEFAULT : 0);
    graph.AddInterface(entity, api::MEDIA_INTF_T_V4L_VIDEO, node->number);
    if (is_uvc_video) uvc_videos.push_back(entity);
    if (!node->is_uvc()) graph.AddPad(entity, api::MEDIA_PAD_FL_SINK);
  }
  if (uvc_videos.empty()) return;
  std::vector<api::MediaV2Pad> sinks;
  sinks.reserve(uvc_videos.size());
  for (const uint32_t entity : uvc_videos)
    sinks.push_back(graph.AddPad(entity, api::MEDIA_PAD_FL_SINK));
  const uint32_t unit =
      graph.AddEntity("Processing 2", api::MEDIA_ENT_F_PROC_VIDEO_PIXEL_FORMATTER);
  const api::MediaV2Pad unit_sink = graph.AddPad(unit, api::MEDIA_PAD_FL_SINK);
  const api::MediaV2Pad unit_source = graph.AddPad(unit, api::MEDIA_PAD_FL_SOURCE);
  const api::MediaV2Pad sensor = graph.AddPad(
      graph.AddEntity(kUvcCameraEntity, api::MEDIA_ENT_F_CAM_SENSOR), api::MEDIA_PAD_FL_SOURCE);
  for (const api::MediaV2Pad& sink : sinks) graph.Connect(unit_source, sink);
  graph.Connect(sensor, unit_sink);
}

}  // namespace v4l2tape
