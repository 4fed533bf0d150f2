// Calls as text that is the same from run to run.

#ifndef V4L2_TAPE_PROFILE_REQUESTS_H_
#define V4L2_TAPE_PROFILE_REQUESTS_H_

#include <map>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Names and texts.
using Fields = std::map<std::string, std::string>;

// Leaves out zeros, and all that changes from run to run or from boot to boot.
Fields StableFields(api::Ioctl ioctl, const api::Argument& argument);

// The ioctl's name and its inputs: "VIDIOC_G_TUNER index=1".
std::string RequestText(api::Ioctl ioctl, const api::Argument& argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_REQUESTS_H_
