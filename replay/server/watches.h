// The nodes that programs have put into epoll sets. For each, this keeps the eventfd that stands
// for it in the set (protocol.h) readable while the node has something new to report.

#ifndef V4L2_TAPE_REPLAY_SERVER_WATCHES_H_
#define V4L2_TAPE_REPLAY_SERVER_WATCHES_H_

#include <map>
#include <span>

#include "base/file.h"
#include "replay/device.h"
#include "replay/server/protocol.h"

namespace v4l2tape {

class Watches {
 public:
  explicit Watches(Device& device) : device_(device) {}

  bool empty() const { return watches_.empty(); }

  // Adds or replaces the watch for `entry`, which `wait` describes. Returns its eventfd, or -1 if
  // the entry removes the watch.
  absl::StatusOr<int> Set(const wire::WaitEntry& entry, const Call& wait);

  void Close(uint32_t handle);

  // Sets Call::reported for an epoll wait with these entries.
  void Prepare(std::span<const wire::WaitEntry> entries, Call* wait) const;

  // Call it with the answer to an epoll wait. If more than `room` entries are ready, it clears
  // those that were reported most recently, so that no node starves.
  void Report(std::span<wire::WaitEntry> entries, size_t room);

  // Call it after a call that changed the node: whatever is ready after it counts as new.
  void NoteChange(const std::string& node);

  // Makes each eventfd show the state of its node.
  absl::Status Update();

 private:
  using Key = std::pair<uint32_t, int32_t>;  // The handle, and the preload's index of the watch.
  struct Watch {
    void Show(uint32_t ready);

    Call wait;
    uint32_t events = 0;
    UniqueFd eventfd;
    bool readable = false;
    uint32_t reported = 0;  // If edge-triggered: what has been reported and has stayed ready.
    uint64_t last_report = 0;
  };

  Device& device_;
  std::map<Key, Watch> watches_;
  uint64_t reports_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_WATCHES_H_
