// Keeps the recorded /dev, /sys and udev files in the session folder, where the preload looks them
// up. protocol.h describes the layout.

#ifndef V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_
#define V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/file.h"
#include "schema/file/file_map.h"

namespace v4l2tape {

class FileTree {
 public:
  // Here and in Add, `files` must have passed ValidateFile. Symbolic links among them are created
  // but never followed.
  static absl::StatusOr<FileTree> Create(const std::string& folder,
                                         const std::vector<pb::File>& files);

  const FileMap& files() const { return files_; }

  // These change the tree under a running program, in an order in which an inotify event on /dev
  // comes after the change to /sys. Add returns the paths that were not there yet.
  absl::StatusOr<std::vector<std::string>> Add(const std::vector<pb::File>& files);
  void Remove(std::vector<std::string> paths);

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
  class Walker;
  struct Listing {
    std::set<std::string> names;
    std::string unsaved;
  };

  explicit FileTree(std::string folder) : folder_(std::move(folder)) {}
  absl::Status AddOne(const pb::File& file, Walker& walker);
  absl::Status List(int parent, const std::string& name);
  absl::Status SaveListing(ino_t inode);
  void RemoveWithContents(int parent, const std::string& name);

  std::string folder_;
  FileMap files_;
  std::map<ino_t, Listing> listings_;
  bool is_in_use_ = false;  // By the program. Until then, listings are saved together.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_FILE_TREE_H_
