// The calls that can outlast a reboot or reach raw hardware.

#ifndef V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_
#define V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_

#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// The word for the call's hazard in `--allow`, such as "edid" or "unknown". "" if it is harmless.
std::string HazardOf(const pb::Ioctl& ioctl);

// The words of `--allow`, where "all" is every hazard.
absl::StatusOr<std::set<std::string>> ParseHazards(const std::vector<std::string>& words);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_HAZARDS_H_
