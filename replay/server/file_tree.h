// Creates the recorded /dev, /sys and udev files in the session folder, where the preload looks
// them up. protocol.h describes the layout.

#ifndef V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_
#define V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/file.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class FileTree {
 public:
  // `files` must have passed ValidateFile. Symbolic links among them are created but never
  // followed.
  static absl::StatusOr<FileTree> Create(const std::string& folder,
                                         const std::vector<pb::File>& files);

  // Returns the path by which events refer to a node, given any of the node's paths.
  std::string DeviceAt(const std::string& path) const;

  // Creates handles/N and names/N, by which every process of the command recognises a node socket
  // (see protocol.h). If `device` is not a node, fstat shows the descriptor as a regular file.
  absl::Status AddHandle(uint32_t handle, const std::string& device) const;
  void RemoveHandle(uint32_t handle) const;

  // Opens the file that stands for the handle's node. It is invalid on an error.
  UniqueFd OpenNodeOf(uint32_t handle) const;

  std::vector<std::string> UnreachedPrograms() const;

 private:
  class Layout;

  explicit FileTree(std::string folder) : folder_(std::move(folder)) {}
  absl::Status Add(const pb::File& file, Layout* layout);

  std::string folder_;
  std::map<std::string, std::string> nodes_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_
