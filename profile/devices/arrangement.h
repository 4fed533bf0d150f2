// Puts devices from several sources, and copies of them, on one machine.

#ifndef V4L2_TAPE_PROFILE_DEVICES_ARRANGEMENT_H_
#define V4L2_TAPE_PROFILE_DEVICES_ARRANGEMENT_H_

#include <vector>

#include "absl/status/status.h"
#include "profile/device_description.h"
#include "profile/devices/file_set.h"
#include "profile/devices/source_device.h"

namespace v4l2tape {

// Fills in the peripherals and files of `description`, with `copies` of each device that is used.
// Each device gets the files in sysfs and udev that it lacks. One whose place is taken moves whole,
// with a remark; a device that is not used never takes the place of one that is.
//
// Fails if the copies need more nodes than Linux allows.
absl::Status ArrangeDevices(std::vector<SourceDevice> devices, FileSet shared, uint32_t copies,
                            DeviceDescription& description);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_ARRANGEMENT_H_
