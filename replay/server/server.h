// Receives the calls of programs that run under the replay preload, passes them to a Device, and
// delivers its answers. protocol.h describes the protocol.

#ifndef V4L2_TAPE_REPLAY_SERVER_SERVER_H_
#define V4L2_TAPE_REPLAY_SERVER_SERVER_H_

#include <poll.h>

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "intercept/shared_channel.h"
#include "intercept/thread_state.h"
#include "replay/device.h"
#include "replay/server/buffers.h"
#include "replay/server/caller.h"
#include "replay/server/control_channel.h"
#include "replay/server/file_tree.h"
#include "replay/server/recent_calls.h"
#include "replay/server/uevent_listeners.h"
#include "replay/server/uevents.h"
#include "replay/server/virtual_clock.h"
#include "replay/server/watches.h"

namespace v4l2tape {

class Server {
 public:
  // `folder` is the session folder, in which the socket and the recorded files are created.
  // `clock` is null if the device keeps to the real clock.
  static absl::StatusOr<std::unique_ptr<Server>> Create(const std::string& folder, Device& device,
                                                        VirtualClock* clock = nullptr);

  // Opens the device's InheritedOpens. Returns the descriptors that the command must start with,
  // keyed by descriptor number.
  absl::StatusOr<std::map<int, UniqueFd>> OpenInherited();

  // Blocks until a program sends something or closes a node, `other_fd` is readable, or the
  // device's WakeTime is reached, for at most a second. Then takes in new calls and closed files.
  // Returns false if calls came and `other_fd` is not readable.
  absl::StatusOr<bool> Listen(int other_fd);

  // Returns the unanswered call that has waited longest, or null.
  const Call* OldestCall() const;

  // Answers or blocks each new call, and wakes each blocked call that would now be answered.
  absl::Status AnswerCalls();

  // After AnswerCalls has failed, the thread whose call it failed on, if any.
  std::optional<LiveThread> failed_thread() const { return failed_thread_; }
  const RecentCalls& recent_calls() const { return recent_calls_; }

  // For use after AnswerCalls has failed. BlockNewCalls ends the attempts in progress, so that
  // their threads take signals again. FailCalls wakes the blocked calls, waits as Listen does, and
  // fails the calls that came with EIO.
  void BlockNewCalls();
  absl::Status FailCalls(int other_fd);

  // The programs that were started but could not be intercepted.
  std::vector<std::string> UnreachedPrograms() const { return tree_.UnreachedPrograms(); }

 private:
  struct File {
    NodeSocket socket;
    uint32_t handle = 0;  // 0 until its open has succeeded.
    std::string device;
    pb::Open::Access access = pb::Open::READ_WRITE;
    UniqueFd lock_file;
  };
  struct NewCall {
    Caller caller;
    File& file;
    Call call;
    std::optional<api::Argument> argument;
    NodeSocket::Pair request;  // For MEDIA_IOC_REQUEST_ALLOC.
  };
  struct BlockedCall {
    Call call;
    std::vector<wire::WaitEntry> epoll_entries;
    UniqueFd wake;
  };

  Server(Device& device, FileTree tree, UniqueFd listener, ControlChannel control,
         UeventListeners monitors, SharedChannel shared, VirtualClock* clock)
      : device_(device),
        clock_(clock),
        tree_(std::move(tree)),
        listener_(std::move(listener)),
        control_(std::move(control)),
        monitors_(std::move(monitors)),
        shared_(std::move(shared)),
        buffers_(device),
        watches_(device) {}

  wire::Channel& channel() { return *reinterpret_cast<wire::Channel*>(shared_.memory.get()); }
  std::string DeviceOf(uint32_t handle) const;
  Nanos Time() const { return clock_ != nullptr ? clock_->Time() : Now(); }
  Nanos TimeToWait();
  void SpinForRing();
  void CloseHungUpFiles();
  absl::Status ServeControlAndMonitors();
  absl::Status ApplyFileChanges();
  absl::Status NoteFailure(const Call& call, absl::Status status);
  absl::Status Begin(NewCall& new_call);
  absl::Status Answer(NewCall& new_call);
  absl::Status Complete(NewCall& new_call, pb::Event answer);
  absl::Status CompleteIoctl(NewCall& new_call, pb::Event& answer);
  absl::Status CompleteTransfer(NewCall& new_call, pb::Event& answer);
  absl::Status CompleteMap(NewCall& new_call);
  void CompleteWait(NewCall& new_call, const pb::Event& answer);

  Device& device_;
  VirtualClock* clock_;
  FileTree tree_;
  UniqueFd listener_;
  ControlChannel control_;
  UeventListeners monitors_;
  Uevents uevents_;
  SharedChannel shared_;
  Buffers buffers_;
  Watches watches_;
  std::list<File> files_;
  std::list<NewCall> new_calls_;
  std::list<BlockedCall> blocked_calls_;
  RecentCalls recent_calls_;
  std::optional<LiveThread> failed_thread_;
  std::vector<pollfd> polled_;
  bool quiet_ = false;  // The last wait brought nothing.
  uint32_t rings_taken_ = 0;
  // The processor of the caller that was just answered, whose next call is likely to come soon.
  std::optional<int> answered_cpu_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_SERVER_H_
