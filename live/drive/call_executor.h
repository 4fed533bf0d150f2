// Makes the calls of a program on real nodes, and reports what the driver answered.
//
//   CallExecutor executor(settings, observer);
//   for (const pb::Event& call : calls) executor.Play(call);  // As ProgramSide gives them.
//   executor.Finish();
//
// Every node is opened non-blocking, and waits are bounded. A driver can still hang inside a call:
// see watchdog.h.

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

class CallObserver {
 public:
  virtual ~CallObserver() = default;

  // The bytes of a frame that the program gave the driver.
  virtual std::string RecordedFrame(const pb::Frame& frame) = 0;

  // Just before the driver gets the call. `fd` is -1 if there is no one open file.
  virtual void Begin(const pb::Event& call, int fd) = 0;

  // As soon as it has returned.
  virtual void Returned() = 0;

  // A wait that ran out is `unfinished`. `frames` go with the event's own.
  virtual void Answered(pb::Event event, const std::vector<std::string>& frames) = 0;
};

class CallExecutor {
 public:
  struct Settings {
    std::set<std::string> nodes;    // No other path is opened.
    std::set<std::string> allowed;  // See hazards.h.
    Nanos patience = 5 * kSecond;   // For one wait.
    Nanos total_patience = INT64_MAX;
    bool keep_captured_frames = true;
  };

  struct Tally {
    std::map<std::string, uint64_t> hazards;
    uint64_t without_file = 0;     // The node could not be opened.
    uint64_t foreign_buffers = 0;  // The dma-buf came from elsewhere.
    uint64_t stalls = 0;           // A wait ran out where the recording got an answer.
  };

  CallExecutor(Settings settings, CallObserver& observer)
      : settings_(std::move(settings)), observer_(observer) {}

  void Play(const pb::Event& recorded);

  // Unmaps and closes all that is left.
  void Finish();

  const Tally& tally() const { return tally_; }

 private:
  struct OpenNode {
    UniqueFd fd;
    pb::Event opening;
  };

  // Times one call into the driver. `call` returns an errno or 0.
  template <typename Function>
  void Enter(pb::Event& live, int fd, const Function& call);

  // Like Enter, for a call that may find nothing ready. Returns false if it is not worth a record.
  template <typename Function>
  bool EnterPatiently(const pb::Event& recorded, pb::Event& live, int fd, const Function& call);

  Nanos Patience(const pb::Event& recorded) const;
  void RanOut(const pb::Event& recorded);
  void Open(pb::Event live);
  void Ioctl(const pb::Event& recorded, pb::Event live, int fd);
  void Map(const pb::Event& recorded, pb::Event live, int fd);
  void Unmap(pb::Event live);
  void Transfer(const pb::Event& recorded, pb::Event live, int fd);
  void Wait(const pb::Event& recorded, pb::Event live);
  void Report(pb::Event live, const std::vector<std::string>& frames = {});

  Settings settings_;
  CallObserver& observer_;
  const Nanos start_ = Now();
  Nanos waited_ = 0;
  std::map<uint32_t, OpenNode> files_;
  std::map<std::pair<uint32_t, uint64_t>, Mapping> mappings_;  // By process and recorded address.
  std::map<std::string, DecodeContext> decode_context_;
  LiveBuffers buffers_;
  Tally tally_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_CALL_EXECUTOR_H_
