// A peripheral on its way from a trace, a listing or the default webcam into a DeviceDescription.

#ifndef V4L2_TAPE_PROFILE_DEVICES_SOURCE_DEVICE_H_
#define V4L2_TAPE_PROFILE_DEVICES_SOURCE_DEVICE_H_

#include <string>

#include "profile/peripheral.h"

namespace v4l2tape {

struct SourceDevice {
  // It has the paths and numbers that its source gave it, which another device may have too.
  Peripheral peripheral;
  std::string source;       // The name of the first source that shows it, for messages.
  size_t source_index = 0;  // The position of that source.
  // False if no trace has a call on it, so that it was merely on the same machine.
  bool is_used = true;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_SOURCE_DEVICE_H_
