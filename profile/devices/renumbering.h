// Gives the nodes of a peripheral other paths and device numbers.

#ifndef V4L2_TAPE_PROFILE_DEVICES_RENUMBERING_H_
#define V4L2_TAPE_PROFILE_DEVICES_RENUMBERING_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "profile/peripheral.h"

namespace v4l2tape {

// From old to new. What is not listed stays.
struct Renumbering {
  // Sends the node to the lowest name and minor that are not in `taken`, and adds those to `taken`.
  // `stem` is that of the kernel's name for it, such as "video".
  void AddLowestFree(const NodeDescription& node, const std::string& stem, NumbersInUse& taken);

  // Rewrites the device numbers in an answer about a media graph.
  void Apply(api::MediaV2Topology& topology) const;
  void Apply(api::MediaEntityDesc& entity) const;

  Peripheral Applied(const Peripheral& peripheral) const;

  std::map<std::string, std::string> paths;
  std::map<DeviceNumber, DeviceNumber> numbers;
};

// Returns the same device as the kernel would register it now. In the order of their minors, its
// nodes take the lowest free name and minor of their kind, and its files and its media graph
// follow. If none of its paths and numbers is taken, it is returned unchanged.
Peripheral Renumbered(const Peripheral& peripheral, const NumbersInUse& taken);

// The changes that Renumbered makes.
Renumbering RenumberingFor(const Peripheral& peripheral, NumbersInUse taken);

// The device numbers in the graph of a media node. A mock need not have a node for each.
std::set<DeviceNumber> NumbersInGraph(const NodeDescription& media);

// The nodes in the order in which the kernel registered those of each major.
std::vector<const NodeDescription*> NodesByNumber(const Peripheral& peripheral);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_RENUMBERING_H_
