// A recording has the files of every node of its machine, also of those on which the program made
// no call, or not the one that tells what the node is. This infers that from sysfs, udev and the
// other nodes of the device.

#ifndef V4L2_TAPE_PROFILE_DEVICES_UNOPENED_NODES_H_
#define V4L2_TAPE_PROFILE_DEVICES_UNOPENED_NODES_H_

#include <string>

#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

// The version that a driver reports if nothing tells of another: Linux 6.12.
inline constexpr uint32_t kUsualKernel = 6 << 16 | 12 << 8;

// Removes codecs, and the nodes without calls that are no part of a camera, such as outputs and
// radios. Nothing is left of a peripheral that has neither a camera nor a call.
void KeepOnlyCameraNodes(const FileSet& shared, Peripheral& peripheral);

// Makes up the capabilities of each video node, and the identity and graph of each media node,
// where the traces lack them. `kernel_release` is as uname gives it, or empty.
void CompleteNodes(const FileSet& shared, const std::string& kernel_release,
                   Peripheral& peripheral);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_UNOPENED_NODES_H_
