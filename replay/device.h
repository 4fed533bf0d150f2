// The interface between whatever carries a program's calls and whatever answers them.
//
//   ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device.Answer(call));
//   if (!answer) { /* The call blocks. Ask again after any other answer, and at WakeTime(). */ }
//
// A device deals in events. It touches no descriptor and no memory of the program's.

#ifndef V4L2_TAPE_REPLAY_DEVICE_H_
#define V4L2_TAPE_REPLAY_DEVICE_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "intercept/processes.h"
#include "schema/abi/decode_context.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

struct Call {
  // The inputs. Handles are the caller's own numbers. An open, and the `new_handle` of a
  // MEDIA_IOC_REQUEST_ALLOC, give the number that the new handle will have.
  pb::Event event;
  pb::Process process;  // For an open.
  bool nonblocking = false;
  Nanos began = 0;
  // For a buffer of the program's own memory, if the device ChecksMemory: how much of each plane
  // exists.
  std::vector<uint64_t> memory_sizes;
};

// What a device may know about the program besides its calls. Tests supply their own.
class CommandMonitor {
 public:
  virtual ~CommandMonitor() = default;
  virtual Nanos Time() = 0;
  virtual Activity ProgramActivity() = 0;
};

class Device {
 public:
  virtual ~Device() = default;

  virtual const std::vector<pb::File>& Files() const = 0;

  // The opens to make on the program's behalf before it starts. `fd` says where each one goes.
  virtual std::vector<pb::Event> InheritedOpens() const { return {}; }

  // The signal that is to end the program, or 0. It must not start with that signal ignored, as
  // the background job of a script does.
  virtual int FatalSignal() const { return 0; }

  // Work that can be done while the program loads. Call it before DueSignal and WakeTime.
  virtual absl::Status Begin() { return absl::OkStatus(); }

  virtual bool ChecksMemory() const { return false; }

  virtual const DecodeContext& DecodeContextOf(const std::string& node) = 0;

  // Nothing if the call has to wait. The entries of a wait are answered in the order given.
  virtual absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) = 0;

  // The last descriptor of an open file has been closed.
  virtual void Close(uint32_t /*handle*/) {}

  // The contents of a frame in the latest answer to a capture. They live until the next call.
  virtual absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& frame) = 0;

  // Puts the same bytes straight into `room`, which holds the frame's size, if that saves a copy.
  // Returns false if it did not.
  virtual absl::StatusOr<bool> PlaceFrame(const pb::Frame& /*frame*/,
                                          const std::function<absl::StatusOr<char*>()>& /*room*/) {
    return false;
  }

  // What will probably fill a plane of the buffer that the latest answer queued, or null.
  virtual std::shared_ptr<const std::string> Forecast(uint32_t /*plane*/) { return nullptr; }

  // The program's bytes for a frame in the latest answer to an output.
  virtual absl::Status Receive(const pb::Frame& /*frame*/, std::string_view /*bytes*/) {
    return absl::OkStatus();
  }

  // A signal to send now. Ask before each round of Answer, with the call that has waited longest.
  virtual std::optional<pb::Signal> DueSignal(const Call* /*oldest*/) { return std::nullopt; }

  // When to ask again, given whether any call waits. Nothing: only after a new call.
  virtual std::optional<Nanos> WakeTime(bool calls_wait) = 0;

  // The verdict on the whole run. The strings are remarks for the user.
  virtual absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& ending) = 0;
};

// The code of the error that means "the program did not do what the trace says".
inline constexpr absl::StatusCode kDiverged = absl::StatusCode::kAborted;

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_DEVICE_H_
