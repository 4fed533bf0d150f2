// Makes recorded calls on real nodes, and reports the driver's answers to an observer.
//
//   CallExecutor executor(settings, observer);
//   for (const pb::Event& call : calls) executor.Play(call);  // As ProgramSide gives them.
//   executor.Finish();
//
// Every node is opened non-blocking, and every wait has a timeout. A driver can still hang inside a
// call: see watchdog.h.

#ifndef V4L2_TAPE_LIVE_DRIVE_CALL_EXECUTOR_H_
#define V4L2_TAPE_LIVE_DRIVE_CALL_EXECUTOR_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/clock.h"
#include "live/drive/live_buffers.h"
#include "schema/abi/decode_context.h"

namespace v4l2tape {

// Supplies output frames to a CallExecutor, and is told about each call that it makes.
class CallObserver {
 public:
  virtual ~CallObserver() = default;

  // Returns the contents of an output frame that the recorded program gave the driver.
  virtual std::string RecordedFrame(const pb::Frame& frame) = 0;

  // Called just before the system call. `fd` is -1 for an open, a munmap or a wait.
  virtual void Begin(const pb::Event& call, int fd) = 0;

  // Called as soon as the system call has returned.
  virtual void Returned() = 0;

  // Called with the completed event. Blocking I/O that timed out is marked `unfinished`. `frames`
  // has the contents of each entry of event.frames().
  virtual void Answered(pb::Event event, const std::vector<std::string>& frames) = 0;
};

class CallExecutor {
 public:
  struct Settings {
    std::set<std::string> nodes;    // The only paths that may be opened.
    std::set<std::string> allowed;  // The hazardous calls that may be made. See hazards.h.
    Nanos max_wait = 5 * kSecond;   // The timeout for one wait.
    // The limit on the time spent in all waits together.
    Nanos max_total_wait = INT64_MAX;
    Nanos max_unlikely_wait = INT64_MAX;  // For an event that the recording never got.
    bool keep_captured_frames = true;
  };

  // Counts of the calls that were skipped or timed out.
  struct Tally {
    std::map<std::string, uint64_t> hazards;
    uint64_t without_file = 0;        // Calls skipped because their node could not be opened.
    uint64_t foreign_buffers = 0;     // Calls skipped for want of a dma-buf or a media request.
    uint64_t unreturned_buffers = 0;  // Queueings skipped because their dequeue had failed.
    uint64_t failed_transfers = 0;    // Dequeues, reads and writes that succeeded in the recording.
    uint64_t stalls = 0;  // Waits that timed out although they succeeded in the recording.
  };

  CallExecutor(Settings settings, CallObserver& observer, Kernel& kernel = Kernel::Own())
      : settings_(std::move(settings)), observer_(observer), kernel_(kernel), buffers_(kernel) {}

  void Play(const pb::Event& recorded);

  // Unmaps the remaining mappings, and closes the remaining files.
  void Finish();

  const Tally& tally() const { return tally_; }

 private:
  struct OpenNode {
    KernelFd fd;
    pb::Event opening;
    // A buffer could not be queued, so the calls that need it are skipped until there are new ones.
    bool lacks_buffers = false;
    // The recorded type and index of each buffer whose dequeue succeeded only in the recording.
    std::set<std::pair<api::BufType, uint32_t>> unreturned;
  };

  // Runs `call`, which makes one system call and returns 0 or an errno. Notifies the observer, and
  // stores the time and the errno in `live`.
  template <typename Function>
  void Enter(pb::Event& live, int fd, const Function& call);

  // Like Enter, but emulates blocking: polls and retries while the call finds nothing ready.
  // Returns false if nothing became ready and the recorded call failed too. Such a call is not
  // reported.
  template <typename Function>
  bool EnterBlocking(const pb::Event& recorded, pb::Event& live, int fd, const Function& call);

  Nanos TimeoutFor(const pb::Event& recorded) const;
  void NoteTimeout(const pb::Event& recorded);
  bool PrepareBuffers(const pb::Event& recorded, pb::Event& live);
  void Open(pb::Event live);
  void Ioctl(const pb::Event& recorded, pb::Event live, int fd);
  void Map(const pb::Event& recorded, pb::Event live, int fd);
  void Unmap(pb::Event live);
  void Transfer(const pb::Event& recorded, pb::Event live, int fd);
  void Wait(const pb::Event& recorded, pb::Event live);
  void Report(pb::Event live, const std::vector<std::string>& frames = {});

  Settings settings_;
  CallObserver& observer_;
  Kernel& kernel_;
  const Nanos start_ = Now();
  Nanos waited_ = 0;
  std::map<uint32_t, OpenNode> files_;
  // Keyed by recorded process id and recorded address.
  std::map<std::pair<uint32_t, uint64_t>, KernelMapping> mappings_;
  std::map<std::string, DecodeContext> decode_context_;
  LiveBuffers buffers_;
  Tally tally_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_CALL_EXECUTOR_H_
