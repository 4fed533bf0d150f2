// Derives from sysfs what udev's standard rules would: the entries in /run/udev/data, and the links
// in /dev/v4l/by-id and /dev/v4l/by-path. Programs that list cameras through libudev need them.

#ifndef V4L2_TAPE_PROFILE_DEVICES_UDEV_ENTRIES_H_
#define V4L2_TAPE_PROFILE_DEVICES_UDEV_ENTRIES_H_

#include "profile/devices/file_set.h"
#include "profile/peripheral.h"

namespace v4l2tape {

// Adds the entry and the links of each node and USB device that has no entry.
void CompleteUdevEntries(const FileSet& shared, Peripheral& peripheral);

// Rewrites all of them for a peripheral whose place or serial number has changed. Properties that
// come from other rules stay.
void RenewUdevEntries(const FileSet& shared, Peripheral& peripheral);

// Removes the files other than nodes that `taken` has too. The entries no longer list such a link.
void RemoveTakenFiles(const FileSet& taken, Peripheral& peripheral);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_UDEV_ENTRIES_H_
