// The interface between the server, which receives a program's calls (replay/server/), and the
// device that answers them: the player for `replay`, or the mock for `mock`.
//
//   ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device.Answer(call));
//   if (!answer) { /* The call blocks. Ask WouldBlock after any other answer and at WakeTime(). */
//   }
//
// A device takes and returns pb::Event messages only. The server does all the work on the program's
// file descriptors and memory.

#ifndef V4L2_TAPE_REPLAY_DEVICE_H_
#define V4L2_TAPE_REPLAY_DEVICE_H_

#include <poll.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "intercept/processes.h"
#include "replay/control.h"
#include "schema/abi/decode_context.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// One call that the program has made and that has not been answered yet.
struct Call {
  // The inputs of the call. Handles, which identify open files, are assigned by the server and are
  // unrelated to those in a trace. For an open, and in the `new_handle` of a
  // MEDIA_IOC_REQUEST_ALLOC, the event has the handle that the new file will get.
  pb::Event event;
  pb::Process process;  // The calling process. Set only for an open.
  bool nonblocking = false;
  pb::Open::Access access = pb::Open::READ_WRITE;  // Of the open file.
  // The program moves its tasks between threads, as Go does, so the thread id means nothing.
  bool any_thread = false;
  Nanos began = 0;
  // For each entry of an epoll wait, the events that an edge-triggered watch has reported and that
  // have stayed ready. They alone must not end the wait.
  std::vector<uint32_t> reported;
  // The number of bytes that really exist in each plane of a USERPTR or DMABUF buffer that the call
  // queues or prepares. Set only if Device::ChecksMemory returns true.
  std::vector<uint64_t> memory_sizes;
  // The handle of the file that the argument's `request_fd` names, if the call uses that field and
  // the descriptor is open. Set only if Device::ChecksMemory returns true.
  uint32_t request_handle = 0;
};

// Stores the events that are ready in `entry`, the entry at `position` of the answer to a wait.
// Returns whether they end the wait.
inline bool SetReady(const Call& wait, size_t position, uint32_t ready, pb::Wait::Entry* entry) {
  const uint32_t reported = position < wait.reported.size() ? wait.reported[position] : 0;
  entry->set_ready((ready & ~reported) != 0 ? ready : 0);
  // select reports POLLERR only through its read and write sets. An error therefore does not wake
  // a caller that watches the descriptor only in exceptfds.
  const bool shown = wait.event.wait().function() != pb::Wait::SELECT ||
                     (entry->events() & (POLLIN | POLLOUT)) != 0 || (ready & POLLPRI) != 0;
  return entry->ready() != 0 && shown;
}

// The answer that makes the call fail with this errno.
inline pb::Event FailedAnswer(const Call& call, int error) {
  pb::Event answer = call.event;
  answer.set_result(-1);
  answer.set_error(error);
  return answer;
}

// Files of /dev, /sys and /run that go and come while the program runs. Those that go, go first.
struct FileChange {
  std::vector<std::string> removed;  // A folder goes with its contents.
  std::vector<pb::File> added;       // A file that is there already stays as it is.
};

// Gives a device the time, and tells it whether the program is busy. Tests supply a fake.
class CommandMonitor {
 public:
  virtual ~CommandMonitor() = default;
  virtual Nanos Time() = 0;
  virtual Activity ProgramActivity() = 0;
};

class Device {
 public:
  virtual ~Device() = default;

  // The files under /dev, /sys and /run that the program is to see at its start.
  virtual const std::vector<pb::File>& Files() const = 0;

  // The changes to those files that are due. Call it after each Answer and Control, and at
  // WakeTime.
  virtual std::vector<FileChange> TakeFileChanges() { return {}; }

  // Carries out a request of `v4l2-tape ctl`, and returns the text to print. An error is for that
  // request's sender, and does not end the run.
  virtual absl::StatusOr<std::string> Control(const ControlRequest& /*request*/) {
    return absl::FailedPreconditionError(
        "ctl works only under `v4l2-tape mock`; a replay does what its trace says");
  }

  // The nodes that must already be open when the program starts. The `fd` of each event is the
  // descriptor number to use.
  virtual std::vector<pb::Event> InheritedOpens() const { return {}; }

  // The signal that is expected to terminate the program, or 0. The program must not be started
  // with that signal ignored, as happens in a background job of a shell script.
  virtual int FatalSignal() const { return 0; }

  // Does set-up work that can overlap with the program's start. Call it before DueSignal and
  // WakeTime.
  virtual absl::Status Begin() { return absl::OkStatus(); }

  // Whether the device needs Call::memory_sizes and Call::request_handle.
  virtual bool ChecksMemory() const { return false; }

  virtual const DecodeContext& DecodeContextOf(const std::string& node) = 0;

  // Returns the completed event, or nullopt if the call has to block. The answer to a poll, select
  // or epoll wait has its entries in the same order as the call.
  virtual absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) = 0;

  // Whether Answer would return nullopt for a call that has blocked. It must not use anything up,
  // because the program may never make the call again.
  virtual absl::StatusOr<bool> WouldBlock(const Call& call) = 0;

  // The events that are ready on a node in an epoll set, which is the one entry of `wait`. It must
  // not use anything up. `added` is true the first time, when the kernel would poll the driver.
  virtual absl::StatusOr<uint32_t> ReadyEventsOf(const Call& wait, bool added) = 0;

  // Called when the last descriptor of an open file has been closed.
  virtual void Close(uint32_t /*handle*/) {}

  // Returns the contents of a captured frame in the latest answer. The view is valid until the next
  // call on the device.
  virtual absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& frame) = 0;

  // An alternative to FrameBytes that writes the frame directly to its destination, if that saves a
  // copy. `room` returns the destination, which has at least frame.size() bytes. Returns false if
  // nothing was written, and the caller must then use FrameBytes.
  virtual absl::StatusOr<bool> PlaceFrame(const pb::Frame& /*frame*/,
                                          const std::function<absl::StatusOr<char*>()>& /*room*/) {
    return false;
  }

  // Predicts the bytes that will fill one plane of the buffer that the latest answer queued, so
  // that the server can copy them in advance. Returns null if there is no prediction.
  virtual std::shared_ptr<const std::string> PredictFrame(uint32_t /*plane*/) { return nullptr; }

  // Gives the device the bytes that the program supplied for an output frame in the latest answer.
  virtual absl::Status Receive(const pb::Frame& /*frame*/, std::string_view /*bytes*/) {
    return absl::OkStatus();
  }

  // Returns a signal that must be sent to the program now, if any. Call it before each round of
  // Answer calls. `oldest` is the call that has been blocked longest, or null.
  virtual std::optional<pb::Signal> DueSignal(const Call* /*oldest*/) { return std::nullopt; }

  // Returns the time at which to call DueSignal and Answer again, or nullopt if nothing changes
  // until the program makes a new call. `calls_wait` says whether any call is blocked.
  virtual std::optional<Nanos> WakeTime(bool calls_wait) = 0;

  // Called when the program has ended. Returns an error if the run as a whole failed, or else
  // remarks for the user.
  virtual absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& ending) = 0;
};

// The code of the error that means "the program did not do what the trace says".
inline constexpr absl::StatusCode kDiverged = absl::StatusCode::kAborted;

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_DEVICE_H_
