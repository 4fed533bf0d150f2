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
  // `keep` gets each file once.
  explicit Snapshot(std::function<void(const pb::File&)> keep) : keep_(std::move(keep)) {}

  // Adds the nodes that are new since the last call.
  void AddNodes();

  // The path of the node with this number. `opened` is the absolute name that a program used for
  // it, if that is known; replay will accept that name too.
  std::string NodeFor(dev_t number, const std::string& opened);

  // Adds a file under /sys that a program read, if it belongs to a node's device or its parents.
  void AddAttribute(const std::string& path);

  // "" if the number is not that of a known node.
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
