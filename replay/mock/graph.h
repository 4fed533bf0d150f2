// A mock media controller node. It serves the recorded graph, and lets links be enabled and
// disabled.

#ifndef V4L2_TAPE_REPLAY_MOCK_GRAPH_H_
#define V4L2_TAPE_REPLAY_MOCK_GRAPH_H_

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Graph {
 public:
  explicit Graph(const NodeContext& context);

  Reply Answer(const IoctlCall& ask);
  const Topology& topology() const { return topology_; }

 private:
  int GetTopology(api::MediaV2Topology& argument) const;
  int EnumerateEntity(api::MediaEntityDesc& argument);
  int EnumerateLinks(api::MediaLinksEnum& argument) const;
  int SetUpLink(api::MediaLinkDesc& argument);

  const NodeContext& context_;
  Topology topology_;
  // The arrays of MEDIA_IOC_ENUM_LINKS are read only for these entities, whose sizes are known.
  std::set<uint32_t> enumerated_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_GRAPH_H_
