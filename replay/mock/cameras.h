// Loads the devices that `mock` is to serve.

#ifndef V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_
#define V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_

#include "absl/status/statusor.h"
#include "profile/device_description.h"

namespace v4l2tape::mock {

// Each path is a trace or a pasted listing. With none, the device is the default webcam. The result
// has `cameras` of each device that the traces use, where 0 means 1. It has at least one device.
absl::StatusOr<DeviceDescription> DescribeCameras(const std::vector<std::string>& paths,
                                                  uint32_t cameras);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_
