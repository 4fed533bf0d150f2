// How the nodes of a mock are connected: by a media graph, by their bus, or as the video and the
// metadata of one USB camera.

#ifndef V4L2_TAPE_REPLAY_MOCK_PIPELINES_H_
#define V4L2_TAPE_REPLAY_MOCK_PIPELINES_H_

#include <map>
#include <string>
#include <vector>

#include "replay/mock/node.h"

namespace v4l2tape::mock {

class Pipelines : public Neighbours {
 public:
  explicit Pipelines(Nodes& nodes) : nodes_(nodes) {}

  // Call this once, when all nodes exist.
  void Connect();

  // The path of the media node whose graph has the node, or "".
  std::string MediaNodeOf(const std::string& node) const;

  // Unplugging a capture node also unplugs the nodes with the same bus_info, and the sub-devices
  // that are not known to belong to another device.
  bool IsUnplugged(const Node& node) const;

  bool HasMediaNode(const std::string& node) const override { return places_.contains(node); }
  std::optional<uint32_t> PadFlags(const std::string& node, uint32_t pad) const override;
  bool IsStreamingThrough(const std::string& node) const override;
  int ValidateLinks(const std::string& node) const override;
  bool CaptureFor(const std::string& node) override;
  Adjustments AdjustmentsOf(const std::string& node) const override;
  void NoteStartOrStop() override;
  void NoteFrame(const std::string& node, const CapturedFrame& frame) override;

 private:
  // Where a node is in a media graph.
  struct Place {
    const Node* media = nullptr;
    uint32_t entity = 0;

    const Topology& topology() const { return media->graph->topology(); }
  };

  // Whether the frames that `capture` takes pass through `node`, or through its graph if it is a
  // media node.
  bool Feeds(const std::string& node, const std::string& capture) const;
  const api::MbusFramefmt* FormatAt(const Topology& topology, Pad pad) const;

  Nodes& nodes_;
  std::map<std::string, Place> places_;
  std::map<std::string, std::string> video_of_metadata_;
  // For each node, the number of the last frame whose start it has announced.
  std::map<std::string, uint64_t> last_started_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PIPELINES_H_
