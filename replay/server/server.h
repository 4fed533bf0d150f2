// Receives the calls of programs that run under the replay preload, passes them to a Device, and
// delivers its answers. protocol.h describes the protocol.

#ifndef V4L2_TAPE_REPLAY_SERVER_SERVER_H_
#define V4L2_TAPE_REPLAY_SERVER_SERVER_H_

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "replay/device.h"
#include "replay/server/buffers.h"
#include "replay/server/caller.h"
#include "replay/server/file_tree.h"

namespace v4l2tape {

class Server {
 public:
  // `folder` is the session folder, in which the socket and the recorded files are created.
  static absl::StatusOr<std::unique_ptr<Server>> Create(const std::string& folder, Device& device);

  // Opens the device's InheritedOpens. Returns the descriptors that the command must start with,
  // keyed by descriptor number.
  absl::StatusOr<std::map<int, UniqueFd>> OpenInherited();

  // Blocks until a program sends something or closes a node, `other_fd` is readable, or the
  // device's WakeTime is reached, for at most a second. Then takes in new calls and closed files.
  absl::Status Listen(int other_fd);

  // Returns the unanswered call that has waited longest, or null.
  const Call* OldestCall() const;

  // Answers every call that can be answered.
  absl::Status AnswerCalls();

 private:
  // The socket pair that represents an open node. The program gets `theirs`, whose inode number is
  // the handle.
  struct NodeSocket {
    UniqueFd ours;
    UniqueFd theirs;
    uint32_t handle = 0;
  };
  struct OpenNode {
    UniqueFd socket;
    std::string device;
  };
  struct OpenCall {
    Caller caller;
    Call call;
    std::optional<api::Argument> argument;
    NodeSocket node_socket;
  };

  Server(Device& device, FileTree tree, UniqueFd listener)
      : device_(device), tree_(std::move(tree)), listener_(std::move(listener)), buffers_(device) {}

  static absl::StatusOr<NodeSocket> MakeNodeSocket(int flags);
  absl::Status Register(NodeSocket& node_socket, const std::string& device, bool is_node);
  std::string DeviceOf(uint32_t handle) const;
  absl::Status Begin(OpenCall& open_call);
  absl::Status Complete(OpenCall& open_call, pb::Event answer);
  absl::Status CompleteIoctl(OpenCall& open_call, pb::Event& answer);
  absl::Status CompleteTransfer(OpenCall& open_call, pb::Event& answer);

  Device& device_;
  FileTree tree_;
  UniqueFd listener_;
  Buffers buffers_;
  std::map<uint32_t, OpenNode> files_;
  std::list<OpenCall> open_calls_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_SERVER_H_
