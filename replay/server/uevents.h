// The messages with which the kernel and udev announce that a device has come or gone. They are
// made from the device's files: its `uevent` in sysfs, and its entry in udev's database.

#ifndef V4L2_TAPE_REPLAY_SERVER_UEVENTS_H_
#define V4L2_TAPE_REPLAY_SERVER_UEVENTS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "schema/file/file_map.h"

namespace v4l2tape {

class Uevents {
 public:
  // Each returns netlink messages, in the order to send them. `files` are all that exist after
  // `added` have come, or before `removed` go.
  std::vector<std::string> OfAdding(const FileMap& files, const std::vector<std::string>& added);
  std::vector<std::string> OfRemoving(const FileMap& files,
                                      const std::vector<std::string>& removed);

 private:
  uint64_t sequence_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_UEVENTS_H_
