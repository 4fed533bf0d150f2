// The devices that a mock (replay/mock/) shows, and their files in /dev, /sys and /run/udev.

#ifndef V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
#define V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_

#include <memory>
#include <string>
#include <vector>

#include "profile/peripheral.h"

namespace v4l2tape {

struct DeviceDescription {
  // No two of them have a path, a device number or a file in common.
  std::vector<Peripheral> peripherals;
  // The files that stay when every peripheral is unplugged: hubs, controllers and class folders.
  std::vector<pb::File> shared_files;
  std::vector<std::string> remarks;
  // The traces that the nodes' recorded frames are read from.
  std::vector<std::unique_ptr<TraceReader>> traces;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
