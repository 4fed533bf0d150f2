// One mock device from the time that it is plugged in until it is pulled out: its nodes, and their
// answers to calls.

#ifndef V4L2_TAPE_REPLAY_MOCK_PLUGGED_DEVICE_H_
#define V4L2_TAPE_REPLAY_MOCK_PLUGGED_DEVICE_H_

#include <map>
#include <memory>
#include <string>

#include "profile/peripheral.h"
#include "replay/mock/media_requests.h"
#include "replay/mock/pipelines.h"

namespace v4l2tape::mock {

// What poll gives on a node whose device has gone.
inline constexpr uint32_t kPollOfGoneNode = POLLERR | POLLHUP | POLLPRI;

class PluggedDevice {
 public:
  struct Surroundings {
    Faults& faults;
    Inventions& inventions;
    CommandMonitor& monitor;
    bool realtime = false;
  };

  // `names` gives NodeContext::name for the path of each node.
  PluggedDevice(std::shared_ptr<const Peripheral> description,
                const std::map<std::string, std::string>& names, const Surroundings& surroundings);
  PluggedDevice(const PluggedDevice&) = delete;

  const Peripheral& description() const { return *description_; }
  Nodes& nodes() { return nodes_; }

  // Whether a fault has made the device fail every call, although its nodes are still there.
  bool HasFailed() const;

  // These are as in Device. The node that a call or an entry names must be one of this device's.
  absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call);
  bool WouldBlock(const Call& call);
  uint32_t Poll(const pb::Wait::Entry& entry, bool may_start_reading);
  void Close(uint32_t handle);
  std::optional<Nanos> TakeWakeTime();

  // The buffer queue that the latest call was on, or null.
  const Queue* latest_queue() const { return latest_queue_; }

 private:
  bool HasFailed(const Node& node) const {
    return faults_.disconnected || pipelines_.IsUnplugged(node);
  }
  absl::StatusOr<int> Ioctl(Node& node, const Call& call, pb::Event* answer);
  absl::StatusOr<int> Dispatch(Node& node, IoctlCall ask);
  int AllocateRequest(const Node& media, const Call& call);

  std::shared_ptr<const Peripheral> description_;
  Faults& faults_;
  Nodes nodes_;
  Pipelines pipelines_{nodes_};
  MediaRequests requests_;
  const Queue* latest_queue_ = nullptr;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PLUGGED_DEVICE_H_
