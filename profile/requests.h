// Formats ioctl arguments as text that is stable across runs, for use as keys and in comparisons.

#ifndef V4L2_TAPE_PROFILE_REQUESTS_H_
#define V4L2_TAPE_PROFILE_REQUESTS_H_

#include <map>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// From a field's path to its printed value.
using Fields = std::map<std::string, std::string>;

// The argument's fields, without zeros and without those that vary between runs or boots.
Fields StableFields(api::Ioctl ioctl, const api::Argument& argument);

// The ioctl's name and its inputs: "VIDIOC_G_TUNER index=1".
std::string RequestText(api::Ioctl ioctl, const api::Argument& argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_REQUESTS_H_
