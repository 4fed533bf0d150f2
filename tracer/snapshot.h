// Copies what /dev, /sys and udev's database say about the V4L2 and media nodes of this machine.

#ifndef V4L2_TAPE_TRACER_SNAPSHOT_H_
#define V4L2_TAPE_TRACER_SNAPSHOT_H_

#include <sys/types.h>

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

class Snapshot {
 public:
  // `keep` is called once for each file that is copied.
  explicit Snapshot(std::function<void(const pb::File&)> keep) : keep_(std::move(keep)) {}

  // Adds the nodes that are new since the last call.
  void AddNodes();

  // Returns the path of the node with this device number, and adds the node if it is new. `opened`
  // is the absolute path that the program opened, or "". It is added as an alias, so that replay
  // accepts it too.
  std::string NodeFor(dev_t number, const std::string& opened);

  // Adds a file under /sys that a program read, if it belongs to a node's device, to its
  // parents, or to their drivers and firmware nodes.
  void AddAttribute(const std::string& path);

  // The path of the node with this device number, or "" if it has not been added.
  std::string KnownNode(dev_t number) const;

  size_t node_count() const { return nodes_.size(); }

 private:
  bool Keep(pb::File file);
  void AddNode(const std::string& path, dev_t number);
  void AddDevice(const std::string& folder);
  void AddFolder(const std::string& path);
  void AddRegular(const std::string& path);
  void AddLink(const std::string& path);
  void AddLinksToNodes(const std::string& folder);

  std::function<void(const pb::File&)> keep_;
  std::set<std::string> kept_;
  std::map<std::string, std::vector<std::string>> listings_;
  std::set<std::string> devices_;
  std::map<dev_t, std::string> nodes_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SNAPSHOT_H_
