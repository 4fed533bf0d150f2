// Divides the nodes and files of one machine, at one time, among peripherals.

#ifndef V4L2_TAPE_PROFILE_DEVICES_GROUPING_H_
#define V4L2_TAPE_PROFILE_DEVICES_GROUPING_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

// Nodes are of one peripheral if they have the same USB device or parent device in sysfs, the same
// bus_info, or a place in one media graph. Several instances of a driver may have one parent, as
// vivid's do. That parent then belongs to none of them.
//
// The files that belong to no peripheral are added to `shared`.
std::vector<Peripheral> GroupNodes(const std::map<std::string, NodeDescription>& nodes,
                                   const FileSet& files, FileSet& shared);

// Removes these nodes, and the files that are theirs alone.
void RemoveNodes(const std::set<std::string>& paths, Peripheral& peripheral);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_GROUPING_H_
