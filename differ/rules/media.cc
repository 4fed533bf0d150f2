// Rules for the media graph, link validation and media requests.

#include "differ/family.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace media_rules {

constexpr char kPage[] = "mediactl/media-ioc-g-topology";
constexpr char kTypesPage[] = "mediactl/media-types";
constexpr char kLinkPage[] = "mediactl/media-ioc-setup-link";

const Rule kInfo("media.device-info", kDriverError, "mediactl/media-ioc-device-info",
                 "The media device has no driver or model name");
const Rule kSameId("media.duplicate-id", kDriverError, kPage,
                   "Two objects of the graph have one id");
const Rule kSameName("media.duplicate-name", kDriverError, kPage, "Two entities have one name");
const Rule kDangling("media.dangling", kDriverError, kPage,
                     "A pad or a link refers to something that is not in the graph");
const Rule kPadDirection("media.pad-direction", kDriverError, kTypesPage,
                         "A pad is not exactly one of sink and source");
const Rule kLinkDirection("media.link-direction", kDriverError, kTypesPage,
                          "A data link does not lead from a source to a sink");
const Rule kImmutableOff("media.immutable-disabled", kDriverError, kTypesPage,
                         "An immutable link is not enabled");
const Rule kFunctionUnknown("media.function-unknown", kDriverWarning, kTypesPage,
                            "An entity does not say what it does");
const Rule kFunctionPads("media.function-pads", kDriverError, kTypesPage,
                         "An entity lacks the pads that its function needs");
const Rule kNextEntity("media.next-not-higher", kDriverError, "mediactl/media-ioc-enum-entities",
                       "The next entity has no higher id, so the list never ends");
const Rule kChanges("media.disables-immutable", kProgramError, kLinkPage,
                    "The program tried to disable an immutable link");
const Rule kChanged("media.immutable-changed", kDriverError, kLinkPage,
                    "The driver let an immutable link be disabled");
const Rule kMismatch(
    "media.link-mismatch", kProgramError, "v4l/dev-subdev",
    "The program started a stream across a link whose two ends have different formats");
const Rule kUnvalidated("media.link-not-validated", kDriverWarning, "v4l/dev-subdev",
                        "The driver started a stream across such a link");
const Rule kEmptyRequest("media.request-empty", kProgramError, "mediactl/media-request-ioc-queue",
                         "The program queued a request with no buffer or without its controls");

constexpr uint32_t kLinkTypeMask = 0xf0000000;

// Returns the minimum numbers of sink pads and source pads for an entity with this function.
std::pair<int, int> PadsNeededBy(api::EntityFunction function) {
  switch (function) {
    case api::MEDIA_ENT_F_PROC_VIDEO_COMPOSER:
    case api::MEDIA_ENT_F_VID_MUX:
      return {2, 1};
    case api::MEDIA_ENT_F_PROC_VIDEO_PIXEL_FORMATTER:
    case api::MEDIA_ENT_F_PROC_VIDEO_PIXEL_ENC_CONV:
    case api::MEDIA_ENT_F_PROC_VIDEO_LUT:
    case api::MEDIA_ENT_F_PROC_VIDEO_SCALER:
    case api::MEDIA_ENT_F_PROC_VIDEO_STATISTICS:
    case api::MEDIA_ENT_F_VID_IF_BRIDGE:
      return {1, 1};
    default:
      return {0, 0};
  }
}

struct PadShape {
  uint32_t width = 0;
  uint32_t height = 0;
  api::MbusCode code = {};  // 0 on a video node.

  std::string Text() const {
    return absl::StrCat(code == 0 ? "" : ConstantText(code) + " ", width, "x", height);
  }
};

class Media : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.ioctl == api::MEDIA_REQUEST_IOC_QUEUE && m.event.error() == ENOENT) {
      Flag(kEmptyRequest,
           "Expected a buffer and the required controls in the request; the driver found some "
           "missing (ENOENT).");
    }
    if (m.before.has_media_link_desc()) CheckLinkSetup(m, m.before.media_link_desc());
    if (m.ioctl == api::VIDIOC_STREAMON && (m.ok || m.event.error() == EPIPE)) CheckPipeline(m);
    if (!m.ok || m.after.has_buffer()) return;
    FollowShapes(m);
    if (m.after.has_media_v2_topology()) CheckGraph(m.after.media_v2_topology());
    if (m.after.has_media_device_info()) {
      RequireText(kInfo, "driver", m.after.media_device_info().driver(), 16);
      RequireText(kInfo, "model", m.after.media_device_info().model(), 32);
    }
    const uint32_t asked = m.before.media_entity_desc().id();
    if ((asked & api::MEDIA_ENT_ID_FLAG_NEXT) != 0 &&
        m.after.media_entity_desc().id() <= (asked & INT32_MAX)) {
      Flag(kNextEntity, "Expected an id above ", asked & INT32_MAX, "; got ",
           m.after.media_entity_desc().id(), ".");
    }
  }

 private:
  void CheckGraph(const api::MediaV2Topology& graph) {
    std::set<uint32_t> ids;
    const auto add = [&](const auto& objects) {
      for (const auto& object : objects) {
        if (!ids.insert(object.id()).second)
          Flag(kSameId, "Expected each id once; ", object.id(), " is there twice.");
      }
    };
    add(graph.entities());
    add(graph.interfaces());
    add(graph.pads());
    add(graph.links());
    const auto all = [](const auto& objects, uint32_t count) {
      return objects.size() == static_cast<int64_t>(count);
    };
    const bool whole =
        all(graph.entities(), graph.num_entities()) && all(graph.pads(), graph.num_pads());
    std::map<uint32_t, uint32_t> pad_flags;
    std::map<uint32_t, std::pair<int, int>> pad_counts;
    for (const api::MediaV2Pad& pad : graph.pads()) {
      pad_flags[pad.id()] = pad.flags();
      const bool sink = (pad.flags() & api::MEDIA_PAD_FL_SINK) != 0;
      ++(sink ? pad_counts[pad.entity_id()].first : pad_counts[pad.entity_id()].second);
      if (sink == ((pad.flags() & api::MEDIA_PAD_FL_SOURCE) != 0)) {
        Flag(kPadDirection, "Expected one direction for pad ", pad.id(), "; flags are ",
             FlagsText(api::PadFlags_descriptor(), pad.flags()), ".");
      }
      if (whole && !ids.contains(pad.entity_id()))
        Flag(kDangling, "Pad ", pad.id(), " belongs to ", pad.entity_id(), ", which is no entity.");
    }
    std::map<std::string, api::EntityFunction> names;
    for (const api::MediaV2Entity& entity : graph.entities()) {
      const std::string name = "\"" + StringText(entity.name()) + "\"";
      const Evidence evidence{.entity = &entity};
      if (const auto [first, is_new] = names.try_emplace(name, entity.function()); !is_new) {
        // No known deviation gives one name to entities of different kinds.
        FlagWith(first->second == entity.function() ? evidence : Evidence(), kSameName,
                 "Expected each name once; ", name, " is there twice.");
      }
      if (entity.function() == api::MEDIA_ENT_F_UNKNOWN ||
          entity.function() == api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN) {
        FlagWith(evidence, kFunctionUnknown, "Expected the function of ", name, "; got ",
                 ConstantText(entity.function()), ".");
      }
      const auto [sinks, sources] = PadsNeededBy(entity.function());
      const auto [has_sinks, has_sources] = pad_counts[entity.id()];
      if (whole && (has_sinks < sinks || has_sources < sources)) {
        FlagWith(evidence, kFunctionPads, ConstantText(entity.function()), " needs ", sinks,
                 " sink and ", sources, " source pads; ", name, " has ", has_sinks, " and ",
                 has_sources, ".");
      }
    }
    for (const api::MediaV2Link& link : graph.links()) {
      if ((link.flags() & api::MEDIA_LNK_FL_IMMUTABLE) != 0 &&
          (link.flags() & api::MEDIA_LNK_FL_ENABLED) == 0) {
        Flag(kImmutableOff, "An immutable link is always enabled; link ", link.id(), " is not.");
      }
      if (!whole || (link.flags() & kLinkTypeMask) != 0) continue;
      if (!pad_flags.contains(link.source_id()) || !pad_flags.contains(link.sink_id())) {
        Flag(kDangling, "Link ", link.id(), " must join two pads; it joins ", link.source_id(),
             " and ", link.sink_id(), ".");
      } else if ((pad_flags[link.source_id()] & api::MEDIA_PAD_FL_SOURCE) == 0 ||
                 (pad_flags[link.sink_id()] & api::MEDIA_PAD_FL_SINK) == 0) {
        Flag(kLinkDirection, "Link ", link.id(), " must lead from a source to a sink; pads ",
             link.source_id(), " and ", link.sink_id(), " are not those.");
      }
    }
  }

  void CheckLinkSetup(const Moment& m, const api::MediaLinkDesc& asked) {
    const Topology& graph = m.node.topology;
    const Pad source{asked.source().entity(), asked.source().index()};
    const Pad sink{asked.sink().entity(), asked.sink().index()};
    const auto link = graph.links.find({source, sink});
    if (link == graph.links.end() || (link->second & api::MEDIA_LNK_FL_IMMUTABLE) == 0 ||
        (asked.flags() & api::MEDIA_LNK_FL_ENABLED) != 0)
      return;
    const std::string name = absl::StrCat(graph.PadText(source), " -> ", graph.PadText(sink));
    Flag(kChanges, name, " is immutable; the program disabled it.");
    if (m.ok) Flag(kChanged, name, " is immutable: expected EINVAL, but the call succeeded.");
  }

  // Tracks the active format of each pad. Setting one pad may change the entity's other pads, so
  // their formats become unknown.
  void FollowShapes(const Moment& m) {
    const bool active = m.after.subdev_format().which() == api::V4L2_SUBDEV_FORMAT_ACTIVE;
    const bool tentative =
        (m.after.has_subdev_format() && !active) || m.ioctl == api::VIDIOC_TRY_FMT;
    if (MayChangeSettings(m.event) && !tentative) shapes_.erase(&m.node);
    if (active) {
      const api::MbusFramefmt& format = m.after.subdev_format().format();
      shapes_[&m.node][m.after.subdev_format().pad()] = {format.width(), format.height(),
                                                         format.code()};
      Bound(shapes_[&m.node]);
    } else if (const auto image = tentative ? std::nullopt : Image::Of(m.after.format())) {
      shapes_[&m.node][0] = {image->width, image->height};
    }
  }

  const PadShape* ShapeOf(const Topology& graph, Pad pad) const {
    const auto entity = graph.entities.find(pad.entity);
    for (const auto& [node, pads] : shapes_) {
      if (entity != graph.entities.end() && node->number && node->number == entity->second.node &&
          pads.contains(pad.index)) {
        return &pads.at(pad.index);
      }
    }
    return nullptr;
  }

  // Checks that the formats match across each link upstream of a capture node.
  void CheckPipeline(const Moment& m) {
    const auto [graph, start] = context().state.EntityOf(m.node);
    if (graph == nullptr || IsOutput(m.type)) return;
    for (const auto& ends : graph->LinksFeeding(start)) {
      const PadShape* from = ShapeOf(*graph, ends.first);
      const PadShape* to = ShapeOf(*graph, ends.second);
      // A video node without V4L2_CAP_IO_MC configures its own pipeline and may scale. So a
      // mismatch at a video node is reported only if the stream failed to start.
      if (from == nullptr || to == nullptr || (to->code == 0 && m.ok) ||
          (from->width == to->width && from->height == to->height &&
           (from->code == to->code || from->code == 0 || to->code == 0))) {
        continue;
      }
      const std::string text =
          absl::StrCat(graph->PadText(ends.first), " has ", from->Text(), ", but ",
                       graph->PadText(ends.second), " has ", to->Text());
      m.ok ? Flag(kUnvalidated, text, ": expected EPIPE, but the stream started.")
           : Flag(kMismatch, text, ", so the stream fails with EPIPE.");
    }
  }

  std::map<const NodeState*, std::map<uint32_t, PadShape>> shapes_;
};

}  // namespace media_rules

std::unique_ptr<Family> MediaRules(CheckContext& context) {
  return std::make_unique<media_rules::Media>(context);
}

}  // namespace v4l2tape
