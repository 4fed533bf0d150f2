// One node of a mock. It passes each ioctl to the first of its parts that handles it.

#ifndef V4L2_TAPE_REPLAY_MOCK_NODE_H_
#define V4L2_TAPE_REPLAY_MOCK_NODE_H_

#include <map>
#include <memory>
#include <optional>

#include "replay/mock/control_set.h"
#include "replay/mock/graph.h"
#include "replay/mock/overlay.h"
#include "replay/mock/pads.h"
#include "replay/mock/settings.h"
#include "replay/mock/uvc_driver.h"

namespace v4l2tape::mock {

struct Node {
  explicit Node(const NodeContext& shared);

  void Open(uint32_t handle) { priorities[handle] = api::V4L2_PRIORITY_INTERACTIVE; }

  // Returns whether the handle was one of this node's.
  bool Close(uint32_t handle);

  // Call it after a fault that changes what the node offers has been added.
  void FollowFaults();

  // Returns 0, an errno or kBlocks.
  absl::StatusOr<int> Answer(const IoctlCall& ask);

  NodeContext context;
  Events events{context};
  std::unique_ptr<ControlSet> controls;
  std::unique_ptr<Camera> camera;
  std::unique_ptr<Pads> pads;
  std::unique_ptr<Graph> graph;
  Overlay overlay{context};
  Settings settings{context, camera.get()};
  std::optional<UvcOwner> uvc_owner;
  std::map<uint32_t, api::Priority> priorities;  // The priority of each open file, by handle.

 private:
  // Answers what the V4L2 core does for every video node.
  Reply AnswerAsCore(const IoctlCall& ask);
};

using Nodes = std::map<std::string, Node>;

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_NODE_H_
