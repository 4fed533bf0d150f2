// The trace's files under /dev, /sys and /run, as its hotplug events make them go and come.

#ifndef V4L2_TAPE_REPLAY_PLAYER_RECORDED_FILES_H_
#define V4L2_TAPE_REPLAY_PLAYER_RECORDED_FILES_H_

#include <map>
#include <vector>

#include "replay/device.h"
#include "schema/file/file_map.h"

namespace v4l2tape {

class RecordedFiles {
 public:
  // `files` must outlive this object.
  explicit RecordedFiles(const std::vector<pb::File>& files);

  const std::vector<pb::File>& first() const { return later_.empty() ? all_ : first_; }

  void Apply(const pb::Hotplug& hotplug);
  std::vector<FileChange> TakeChanges() { return std::exchange(changes_, {}); }

 private:
  const std::vector<pb::File>& all_;
  std::vector<pb::File> first_;
  std::map<uint32_t, std::vector<pb::File>> later_;  // By the id of the event that adds them.
  FileMap present_;                                  // Empty until the first event.
  bool has_changed_ = false;
  std::vector<FileChange> changes_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_RECORDED_FILES_H_
