// One thing that can be unplugged: a USB camera with its video, metadata and media nodes, an
// instance of vivid, or the graph of vimc.

#ifndef V4L2_TAPE_PROFILE_PERIPHERAL_H_
#define V4L2_TAPE_PROFILE_PERIPHERAL_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "profile/node_description.h"

namespace v4l2tape {

struct Peripheral {
  std::map<std::string, NodeDescription> nodes;  // By path.
  // Exactly the files that go when it is pulled out: its nodes with their aliases and links in
  // /dev, its folders in /sys/devices with their contents, the links to those, and its entries in
  // /run/udev/data. Of a USB camera the folder is that of the whole USB device.
  std::vector<pb::File> files;
};

struct NumbersInUse {
  void Add(const NodeDescription& node) {
    paths.insert(node.path);
    numbers.insert(node.number);
  }

  std::set<std::string> paths;
  std::set<DeviceNumber> numbers;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_PERIPHERAL_H_
