// The devices that a mock (replay/mock/) shows, and their files in /dev, /sys and /run/udev.

#ifndef V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
#define V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "profile/peripheral.h"

namespace v4l2tape {

struct DeviceDescription {
  // Reads and merges traces. Traces of one device add to each other, and a different device whose
  // paths are taken is moved. `remarks` tells of both.
  static absl::StatusOr<DeviceDescription> Of(const std::vector<std::string>& trace_paths);

  // No two of them have a path, a device number or a file in common.
  std::vector<Peripheral> peripherals;
  // The files that stay when every peripheral is unplugged: hubs, controllers and class folders.
  std::vector<pb::File> shared_files;
  std::vector<std::string> remarks;
  // The traces that the nodes' recorded frames are read from.
  std::vector<std::unique_ptr<TraceReader>> traces;

  // The nodes of all peripherals, and all files.
  std::map<std::string, NodeDescription> nodes;
  std::vector<pb::File> files;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
