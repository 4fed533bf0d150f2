// Lays the recorded /dev, /sys and udev files out in the session folder. protocol.h has the layout.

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
  // The files must have passed ValidateFile. No link among them is ever followed here.
  static absl::StatusOr<FileTree> Create(const std::string& folder,
                                         const std::vector<pb::File>& files);

  // The path that events use for a node, given any of its names.
  std::string DeviceAt(const std::string& path) const;

  // Lets every process of the command recognise a stand-in descriptor. With no node at `device`,
  // the descriptor looks like a plain file.
  absl::Status AddHandle(uint32_t handle, const std::string& device) const;
  void RemoveHandle(uint32_t handle) const;

 private:
  class Layout;

  explicit FileTree(std::string folder) : folder_(std::move(folder)) {}
  absl::Status Add(const pb::File& file, Layout* layout);

  std::string folder_;
  std::map<std::string, std::string> nodes_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_
