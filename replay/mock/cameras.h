// Loads the devices that `mock` is to serve.

#ifndef V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_
#define V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_

#include "profile/device_description.h"

namespace v4l2tape::mock {

absl::StatusOr<DeviceDescription> DescribeCameras(const std::vector<std::string>& paths,
                                                  uint32_t cameras);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_CAMERAS_H_
