#include "replay/mock/pipelines.h"

#include <algorithm>

#include "replay/mock/picture_controls.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

std::string BusOf(const NodeDescription& node) {
  return StringText(node.media ? node.media->bus_info()
                               : node.capability.value_or(api::Capability()).bus_info());
}

// Whether the first path has the lower number: /dev/video9 comes before /dev/video10.
bool ComesBefore(const std::string& a, const std::string& b) {
  return std::pair(a.size(), a) < std::pair(b.size(), b);
}

}  // namespace

void Pipelines::Connect() {
  for (const auto& [media_path, media] : nodes_) {
    if (!media.graph) continue;
    for (const auto& [id, entity] : media.graph->topology().entities) {
      for (const auto& [path, node] : nodes_) {
        if (entity.node == node.context.description.number)
          places_.try_emplace(path, Place{&media, id});
      }
    }
  }
  // uvcvideo makes each metadata node right after its video node.
  for (const auto& [path, node] : nodes_) {
    if (!node.camera || !node.camera->queue().follows_video()) continue;
    for (const auto& [candidate, video] : nodes_) {
      if (!video.camera || video.camera->image() == nullptr ||
          BusOf(video.context.description) != BusOf(node.context.description))
        continue;
      std::string& best = video_of_metadata_.try_emplace(path, candidate).first->second;
      if (ComesBefore(candidate, path) && (ComesBefore(best, candidate) || ComesBefore(path, best)))
        best = candidate;
    }
  }
}

std::string Pipelines::MediaNodeOf(const std::string& node) const {
  const auto place = places_.find(node);
  return place == places_.end() ? "" : place->second.media->context.description.path;
}

bool Pipelines::IsUnplugged(const Node& node) const {
  return std::any_of(nodes_.begin(), nodes_.end(), [&](const auto& each) {
    const Node& other = each.second;
    if (!other.camera || !other.camera->sensor().unplugged()) return false;
    if (!node.pads)
      return &other == &node || BusOf(other.context.description) == BusOf(node.context.description);
    const std::string media = MediaNodeOf(node.context.description.path);
    return media.empty() || media == MediaNodeOf(each.first);
  });
}

std::optional<uint32_t> Pipelines::PadFlags(const std::string& node, uint32_t pad) const {
  const auto place = places_.find(node);
  if (place == places_.end()) return std::nullopt;
  const auto& flags = place->second.topology().entities.at(place->second.entity).pad_flags;
  return flags.contains(pad) ? std::optional(flags.at(pad)) : std::nullopt;
}

bool Pipelines::Feeds(const std::string& node, const std::string& capture) const {
  if (node == capture) return true;
  const auto end = places_.find(capture);
  if (end == places_.end()) return false;
  if (end->second.media == &nodes_.at(node)) return true;
  const auto place = places_.find(node);
  if (place == places_.end() || place->second.media != end->second.media) return false;
  const auto links = end->second.topology().LinksFeeding(end->second.entity);
  return std::any_of(links.begin(), links.end(),
                     [&](const auto& link) { return link.first.entity == place->second.entity; });
}

bool Pipelines::IsStreamingThrough(const std::string& node) const {
  return std::any_of(nodes_.begin(), nodes_.end(), [&](const auto& each) {
    return each.second.camera && each.second.camera->queue().streaming() && Feeds(node, each.first);
  });
}

const api::MbusFramefmt* Pipelines::FormatAt(const Topology& topology, Pad pad) const {
  for (const auto& [path, place] : places_) {
    const Node& node = nodes_.at(path);
    if (&place.topology() == &topology && place.entity == pad.entity && node.pads)
      return node.pads->Active(pad.index);
  }
  return nullptr;
}

// A node without V4L2_CAP_IO_MC configures its own pipeline, so it is not checked.
int Pipelines::ValidateLinks(const std::string& path) const {
  const Node& node = nodes_.at(path);
  const auto place = places_.find(path);
  if ((node.context.description.caps() & api::V4L2_CAP_IO_MC) == 0 ||
      !IsVideo(node.camera->queue().type()) || place == places_.end())
    return 0;
  const Topology& topology = place->second.topology();
  const Image& image = *node.camera->image();
  for (const auto& [source, sink] : topology.LinksFeeding(place->second.entity)) {
    const api::MbusFramefmt* from = FormatAt(topology, source);
    const api::MbusFramefmt* to = FormatAt(topology, sink);
    if (from == nullptr) continue;
    if (to != nullptr ? from->width() != to->width() || from->height() != to->height() ||
                            from->code() != to->code()
                      : sink.entity == place->second.entity &&
                            (from->width() != image.width || from->height() != image.height)) {
      return EPIPE;
    }
  }
  return 0;
}

bool Pipelines::CaptureFor(const std::string& node) {
  if (const auto video = video_of_metadata_.find(node); video != video_of_metadata_.end())
    return nodes_.at(video->second).camera->queue().CaptureNext();
  return std::any_of(nodes_.begin(), nodes_.end(), [&](auto& each) {
    Camera* camera = each.second.camera.get();
    return camera != nullptr && !camera->queue().follows_video() && Feeds(node, each.first) &&
           camera->queue().CaptureNext();
  });
}

Adjustments Pipelines::AdjustmentsOf(const std::string& node) const {
  Adjustments adjustments = nodes_.at(node).settings.Selections();
  for (const auto& [path, other] : nodes_) {
    const Adjustments with_controls = WithControls(*other.controls, adjustments);
    if (with_controls != adjustments && Feeds(path, node)) adjustments = with_controls;
  }
  return adjustments;
}

void Pipelines::NoteStartOrStop() {
  last_started_.clear();
  for (auto& [path, node] : nodes_) {
    if (!node.context.description.controls.grabbed.empty())
      node.controls->SetStreaming(IsStreamingThrough(path));
  }
}

void Pipelines::NoteFrame(const std::string& node, const CapturedFrame& frame) {
  for (const auto& [metadata, video] : video_of_metadata_) {
    CapturedFrame whole = frame;
    whole.is_cut = false;
    if (video == node) nodes_.at(metadata).camera->queue().Fill(whole);
  }
  for (auto& [path, other] : nodes_) {
    if (!other.context.description.events.contains(api::V4L2_EVENT_FRAME_SYNC) ||
        !Feeds(path, node))
      continue;
    // A sub-device that feeds several nodes starts each frame only once.
    const auto last = last_started_.find(path);
    if (last != last_started_.end() && last->second >= frame.number && path != node) continue;
    last_started_[path] = frame.number;
    api::Event event;
    event.set_type(api::V4L2_EVENT_FRAME_SYNC);
    event.mutable_frame_sync()->set_frame_sequence(frame.sequence);
    other.events.Send(event, /*cause=*/0);
  }
}

}  // namespace v4l2tape::mock
