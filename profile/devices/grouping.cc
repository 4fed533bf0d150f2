#include "profile/devices/grouping.h"

#include <algorithm>

#include "profile/devices/identity.h"
#include "profile/devices/renumbering.h"
#include "profile/devices/sysfs_layout.h"

namespace v4l2tape {
namespace {

struct GroupedNode {
  const NodeDescription* node;
  std::string folder;
  std::string device;  // Its USB device, or else its parent device.
  size_t group;        // The position of the first node of its group.
};

// The nodes of a machine in the order of their numbers.
class NodeGroups {
 public:
  NodeGroups(const std::map<std::string, NodeDescription>& nodes, const FileSet& files)
      : files_(files) {
    std::map<DeviceNumber, const NodeDescription*> by_number;
    for (const auto& [path, node] : nodes) by_number[node.number] = &node;
    for (const auto& [number, node] : by_number) {
      const std::string folder = FolderOfNode(files, *node);
      const std::string usb = UsbDeviceOf(folder);
      members_.push_back(
          {node, folder, usb.empty() ? ParentDeviceOf(folder) : usb, members_.size()});
    }
    std::map<std::string, std::vector<size_t>> by_device;
    for (size_t i = 0; i < members_.size(); ++i) by_device[members_[i].device].push_back(i);
    by_device.erase("");
    for (const auto& [device, positions] : by_device) JoinInstances(device, positions);
    JoinByBusAndGraph();
  }

  const std::vector<GroupedNode>& members() const { return members_; }

 private:
  void Join(size_t a, size_t b) {
    const size_t kept = std::min(members_[a].group, members_[b].group);
    const size_t gone = std::max(members_[a].group, members_[b].group);
    for (size_t i = gone; kept != gone && i < members_.size(); ++i) {
      if (members_[i].group == gone) members_[i].group = kept;
    }
  }

  // The `index` of a node counts from 0 in each instance of a driver.
  void JoinInstances(const std::string& device, const std::vector<size_t>& positions) {
    std::vector<size_t> starts;
    std::vector<size_t> media;
    for (const size_t i : positions) {
      if (StemOfNode(files_, *members_[i].node) == "media") {
        media.push_back(i);
        continue;
      }
      if (starts.empty() || files_.Text(members_[i].folder + "/index") == "0") starts.push_back(i);
      Join(starts.back(), i);
    }
    if (UsbDeviceOf(device).empty() && (media.empty() || media.size() == starts.size())) {
      for (size_t n = 0; n < media.size(); ++n) Join(starts[n], media[n]);
    } else {
      for (const size_t i : positions) Join(positions[0], i);
    }
  }

  void JoinByBusAndGraph() {
    // Two USB devices can have the same bus_info, since it lacks the number of their bus.
    std::map<std::pair<std::string, std::string>, size_t> by_bus;
    for (size_t i = 0; i < members_.size(); ++i) {
      if (const std::string bus = BusInfoOf(*members_[i].node); !bus.empty())
        Join(by_bus.try_emplace({bus, UsbDeviceOf(members_[i].device)}, i).first->second, i);
      const std::set<DeviceNumber> in_graph = NumbersInGraph(*members_[i].node);
      for (size_t other = 0; !in_graph.empty() && other < members_.size(); ++other) {
        if (in_graph.contains(members_[other].node->number)) Join(i, other);
      }
    }
  }

  const FileSet& files_;
  std::vector<GroupedNode> members_;
};

}  // namespace

std::vector<Peripheral> GroupNodes(const std::map<std::string, NodeDescription>& nodes,
                                   const FileSet& files, FileSet& shared) {
  const NodeGroups groups(nodes, files);
  std::map<size_t, Peripheral> peripherals;
  std::map<std::string, size_t> group_of_place;
  for (const GroupedNode& member : groups.members()) {
    peripherals[member.group].nodes[member.node->path] = *member.node;
    group_of_place[member.node->path] = member.group;
    if (member.folder.empty()) continue;
    const std::string inside = member.device + "/";
    const bool is_shared = std::any_of(
        groups.members().begin(), groups.members().end(), [&](const GroupedNode& other) {
          return other.group != member.group && other.folder.starts_with(inside);
        });
    group_of_place[is_shared || member.device.empty() ? member.folder : member.device] =
        member.group;
  }
  std::set<std::string> places;
  for (const auto& [place, group] : group_of_place) places.insert(place);
  FileSet all = files;
  for (const std::string& place : places) all.AddFolder(place);  // A written trace may lack it.
  const std::map<std::string, std::string> owners = all.OwnersAmong(places);
  for (pb::File& file : all.All()) {
    file.clear_hotplug();
    if (const auto owner = owners.find(file.path()); owner != owners.end()) {
      peripherals[group_of_place.at(owner->second)].files.push_back(std::move(file));
    } else if (file.kind() != pb::File::NODE) {
      shared.Add(file);
    }
  }
  std::vector<Peripheral> result;
  result.reserve(peripherals.size());
  for (auto& [group, peripheral] : peripherals) result.push_back(std::move(peripheral));
  return result;
}

void RemoveNodes(const std::set<std::string>& paths, Peripheral& peripheral) {
  FileSet files(peripheral.files);
  std::vector<std::string> places;
  for (const std::string& path : paths) {
    places.push_back(path);
    const std::string folder = FolderOfNode(files, peripheral.nodes.at(path));
    if (!folder.empty()) places.push_back(folder);
    peripheral.nodes.erase(path);
  }
  files.Unplug(places);
  peripheral.files = files.All();
}

}  // namespace v4l2tape
