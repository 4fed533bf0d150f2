// Identifies hazardous ioctls: those whose effect can persist across a reboot, or that access
// hardware directly. They are made on a real node only if `--allow` names them.

#ifndef V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_
#define V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_

#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Returns the `--allow` keyword that the call needs, such as "edid" or "unknown", or "" if it is
// harmless.
std::string HazardOf(const pb::Ioctl& ioctl);

// Validates the keywords given to `--allow`, and expands "all" to every keyword.
absl::StatusOr<std::set<std::string>> ParseHazards(const std::vector<std::string>& words);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_
