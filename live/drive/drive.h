// Implements `drive`: makes the calls of a trace on real nodes, and writes them with the driver's
// answers to a new trace.

#ifndef V4L2_TAPE_LIVE_DRIVE_DRIVE_H_
#define V4L2_TAPE_LIVE_DRIVE_DRIVE_H_

#include <functional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"

namespace v4l2tape {

struct DriveRequest {
  std::string trace;
  std::string output;
  std::vector<std::string> devices;  // [RECORDED=]DEVICE
  std::set<std::string> allowed;
  Nanos max_wait = 5 * kSecond;
  bool realtime = false;
};

struct DriveResult {
  std::vector<std::string> remarks;
  bool stalled = false;         // A wait timed out, or a call hung.
  bool lost_transfers = false;  // A dequeue, a read or a write failed, though not in the recording.
  // Why a node was not there to be used, such as that another program has it. Empty if all were.
  std::string unavailable;
  // Why the driver may have been in another state than in the recording. Empty if no reason shows.
  std::string incomplete;
};

// The error is kUnavailable if a node is missing or cannot be opened.
//
// If a call hangs in the driver, this function does not return. Instead the new trace is completed,
// and `on_hang` is called with the result on another thread. `on_hang` must end the process.
absl::StatusOr<DriveResult> Drive(const DriveRequest& request,
                                  const std::function<void(const DriveResult&)>& on_hang);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_DRIVE_H_
