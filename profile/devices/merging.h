// Recognises a peripheral that has been seen before, in another trace or before it was unplugged.

#ifndef V4L2_TAPE_PROFILE_DEVICES_MERGING_H_
#define V4L2_TAPE_PROFILE_DEVICES_MERGING_H_

#include "profile/devices/identity.h"
#include "profile/devices/renumbering.h"

namespace v4l2tape {

// How well two sightings agree, from worst to best.
enum class Likeness {
  kDifferent,
  kSamePath,    // One has no identity. Both have calls on one path, and their modes agree.
  kOtherPort,   // The same USB model and serial number, plugged in elsewhere.
  kSameDevice,  // The same name and place, and the serial numbers do not differ.
};

// `a` is from SurveyTrace, and `b` is a peripheral that is known already.
Likeness Compare(const Peripheral& a, const Identity& of_a, const Peripheral& b,
                 const Identity& of_b);

// Adds to `known` the nodes and files of `seen` that it lacks, and what identifies each node.
// Returns the path and the number that each node of `seen` has in `known`.
Renumbering MergeInto(const Peripheral& seen, Peripheral& known);

// Whether a trace has a call on the node, so that more is known of it than its files.
inline bool WasCalled(const NodeDescription& node) { return !node.implemented.empty(); }

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_MERGING_H_
