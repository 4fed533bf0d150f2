// Runs one script on the real driver, and says what went wrong and what was new.

#ifndef V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_
#define V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <unordered_set>

#include "fuzz/driver/kcov.h"
#include "fuzz/driver/kernel_log.h"
#include "fuzz/driver/undo.h"
#include "fuzz/vocabulary.h"
#include "live/drive/call_executor.h"
#include "live/drive/watchdog.h"

namespace v4l2tape::fuzz {

struct Outcome {
  pb::Trace driven;  // The calls that were made, with their answers.
  std::vector<Symptom> symptoms;
  std::vector<std::string> new_code;  // As Kcov::Locate gives it.
  std::set<int> novel_calls;          // Those in `driven` with a feature that no earlier call had.
};

class Runner : private CallObserver {
 public:
  struct Machine {
    pb::Header header;
    std::vector<pb::File> nodes;
    std::optional<Kcov> kcov;
    std::optional<KernelLog> log;
  };

  // Sets a byte of `features` for each thing that a script does: an edge in the kernel, or without
  // KCOV a kind of answer. `on_hang` runs on another thread, and must end the process.
  Runner(Machine machine, CallExecutor::Settings settings, std::span<uint8_t> features,
         Nanos hang_limit, const std::function<void(const Symptom&)>& on_hang);

  Outcome Run(const pb::Trace& input);

  Machine& machine() { return machine_; }

 private:
  std::string RecordedFrame(const pb::Frame& frame) override;
  void Begin(const pb::Event& call, int fd) override;
  void Returned() override;
  void Answered(pb::Event event, const std::vector<std::string>& frames) override;

  bool IsAffordable(const pb::Event& call) const;
  // Returns false if this input has had it already.
  bool NoteFeature(uint64_t hash);
  void NoteAnswer(const pb::Event& event);
  void CheckRules();
  Symptom Hang();

  Machine machine_;
  const CallExecutor::Settings settings_;
  std::span<uint8_t> features_;
  std::vector<bool> ever_seen_;
  std::unordered_set<uintptr_t> code_seen_;
  Undo undo_;
  const pb::Trace* script_ = nullptr;
  Outcome outcome_;
  std::string doing_;
  std::set<std::string> streaming_;
  uint64_t largest_frame_ = 0;
  Watchdog watchdog_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_
