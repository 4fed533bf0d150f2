// Notes when entries of /dev are made and deleted, and when entries of udev's database are made. It
// has a thread of its own, so that the times are right even while the recorder is behind.

#ifndef V4L2_TAPE_TRACER_DEV_WATCH_H_
#define V4L2_TAPE_TRACER_DEV_WATCH_H_

#include <atomic>
#include <deque>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <thread>

#include "base/clock.h"
#include "base/file.h"

namespace v4l2tape {

class DevWatch {
 public:
  // Changes of one kind that followed each other.
  struct Change {
    Nanos time = 0;                 // Of the first.
    std::set<std::string> deleted;  // Empty if entries were made.
    std::set<std::string> made;     // Only the video nodes.
  };

  // It notes nothing if the user has no inotify instance left.
  DevWatch();
  DevWatch(const DevWatch&) = delete;
  ~DevWatch();

  // The time of the oldest change that has not been taken, or INT64_MAX.
  Nanos oldest() const { return oldest_.load(std::memory_order_relaxed); }
  std::optional<Change> Take() { return TakeIf(/*only_deletions=*/false); }
  // Takes the oldest change only if entries were deleted in it, and returns those.
  std::set<std::string> TakeDeletions() { return TakeIf(true).value_or(Change()).deleted; }

  // Whether a change that has not been taken deletes one of the paths.
  bool HasDeleted(const std::set<std::string>& paths);

  // Reads what the thread has yet to read.
  void Collect();

 private:
  void Run();
  std::optional<Change> TakeIf(bool only_deletions);

  UniqueFd events_;
  UniqueFd stop_;
  std::mutex mutex_;
  std::deque<Change> changes_;
  std::atomic<Nanos> oldest_ = INT64_MAX;
  std::thread thread_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_DEV_WATCH_H_
