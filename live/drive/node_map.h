// Decides which real node stands for which node of a trace.

#ifndef V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_
#define V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class NodeMap {
 public:
  // Each word is [RECORDED=]DEVICE. It fails unless DEVICE is a V4L2 or media node. It opens none.
  static absl::StatusOr<NodeMap> Create(const std::vector<std::string>& words);

  // From recorded paths to real ones. `used` is in the order of first use. A DEVICE with no
  // RECORDED takes the node with its name in /sys, or its path, or else the first of its kind.
  std::map<std::string, std::string> Pair(const std::vector<pb::File>& recorded_files,
                                          const std::vector<std::string>& used) const;

  // Each RECORDED that is not in `used`.
  std::vector<std::string> Strangers(const std::vector<std::string>& used) const;

  std::vector<std::string> devices() const;

  // What /dev and /sys say about this machine's nodes.
  const std::vector<pb::File>& files() const { return files_; }

 private:
  struct Entry {
    std::string recorded;
    std::string real;
  };

  std::vector<Entry> entries_;
  std::vector<pb::File> files_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_NODE_MAP_H_
