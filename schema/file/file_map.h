// The files under /dev, /sys and /run/udev that exist at one moment, as devices come and go.

#ifndef V4L2_TAPE_SCHEMA_FILE_FILE_MAP_H_
#define V4L2_TAPE_SCHEMA_FILE_FILE_MAP_H_

#include <map>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

using FileMap = std::map<std::string, pb::File>;  // By path.

// The paths of the files that are at `path` or under it.
std::vector<std::string> PathsWithin(const FileMap& files, const std::string& path);

// The contents of a file, or "" if there is none.
const std::string& ContentOf(const FileMap& files, const std::string& path);

// For a device's folder under /sys/devices: its subsystem, and the path of its entry in udev's
// database, whether or not that exists.
std::string SubsystemOf(const FileMap& files, const std::string& folder);
std::string UdevEntryOf(const FileMap& files, const std::string& folder);

// The paths of all files that go with the nodes and device folders in `removed`: those and their
// contents, the aliases of and links to them, and their entries in udev's database.
std::vector<std::string> PathsThatGoWith(const FileMap& files,
                                         const std::vector<std::string>& removed);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_FILE_MAP_H_
