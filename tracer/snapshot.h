// Copies what /dev, /sys and udev's database say about the V4L2 and media nodes of this machine.

#ifndef V4L2_TAPE_TRACER_SNAPSHOT_H_
#define V4L2_TAPE_TRACER_SNAPSHOT_H_

#include <sys/types.h>

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "schema/file/file_map.h"

namespace v4l2tape {

class Snapshot {
 public:
  // `keep` is called once for each file that is copied.
  explicit Snapshot(std::function<void(const pb::File&)> keep) : keep_(std::move(keep)) {}

  // Adds the nodes that are new since the last call, and what udev has since made for the others.
  void AddNodes();

  // Forgets the nodes and devices that have gone. `deleted` are paths in /dev that have gone,
  // although they may be back by now.
  void RemoveGone(const std::set<std::string>& deleted);

  // What has gone and come since the last call, if anything. The files of the first AddNodes are
  // there from the start, and are no change.
  std::optional<pb::Hotplug> TakeChange() { return std::exchange(change_, std::nullopt); }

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
  // `owner` is the path of a file that this one is taken to have come with.
  bool Keep(pb::File file, const std::string& owner = "");
  pb::Hotplug& Change();
  bool Has(dev_t number) const;
  void AddNode(const std::string& path, dev_t number);
  void AddAlias(const std::string& path, dev_t number);
  void AddDevice(const std::string& folder);
  void AddFolder(const std::string& path);
  void AddRegular(const std::string& path, const std::string& owner = "");
  void AddLink(const std::string& path);
  void AddLinksToNodes(const std::string& folder);

  std::function<void(const pb::File&)> keep_;
  FileMap kept_;  // Those that have not gone.
  std::map<std::string, std::vector<std::string>> listings_;
  // The inode number of each device's folder. A device that comes back has a new one.
  std::map<std::string, ino_t> devices_;
  std::set<std::string> visited_;       // The devices that this AddNodes has been through.
  std::map<dev_t, std::string> nodes_;  // Also those that have gone, which may still be open.
  std::set<std::string> emulated_;      // Nodes that only the program can see.
  bool is_at_start_ = true;
  uint32_t changes_ = 0;
  std::optional<pb::Hotplug> change_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SNAPSHOT_H_
