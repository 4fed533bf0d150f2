// Decides which real node to use in place of each node of a trace.

#ifndef V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_
#define V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class NodeMap {
 public:
  // Each word is a `--device` value: [RECORDED=]DEVICE. Fails unless each DEVICE is a V4L2 or media
  // node. Opens no node.
  static absl::StatusOr<NodeMap> Create(const std::vector<std::string>& words);

  // The same for another machine, whose nodes are among `files`. No word means all of its nodes.
  static absl::StatusOr<NodeMap> Create(const std::vector<std::string>& words,
                                        std::vector<pb::File> files);

  // Returns a map from recorded paths to real ones. `used` lists the recorded nodes in the order of
  // first use. A DEVICE without RECORDED is paired with the recorded node that has the same name in
  // /sys, or else the same path, or else with the first unpaired node of its kind.
  std::map<std::string, std::string> Pair(const std::vector<pb::File>& recorded_files,
                                          const std::vector<std::string>& used) const;

  // Returns each RECORDED path that is not in `used`.
  std::vector<std::string> UnusedRecordedPaths(const std::vector<std::string>& used) const;

  std::vector<std::string> devices() const;

  // A snapshot of the /dev and /sys entries for the host's nodes.
  const std::vector<pb::File>& files() const { return files_; }

 private:
  struct Entry {
    std::string recorded;
    std::string real;
  };

  // `resolve` gives the main path of a DEVICE.
  absl::Status Add(const std::vector<std::string>& words,
                   const std::function<absl::StatusOr<std::string>(const std::string&)>& resolve);

  std::vector<Entry> entries_;
  std::vector<pb::File> files_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_
