// Runs one fuzz input on the real driver, and reports the failures and the new coverage that it
// caused.

#ifndef V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_
#define V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <unordered_set>

#include "fuzz/driver/machine.h"
#include "fuzz/driver/memory_budget.h"
#include "fuzz/driver/racing_kernel.h"
#include "fuzz/driver/undo.h"
#include "fuzz/vocabulary.h"
#include "live/drive/call_executor.h"
#include "live/drive/watchdog.h"

namespace v4l2tape::fuzz {

struct Outcome {
  pb::Trace driven;  // The calls that were made, with their answers.
  std::vector<Symptom> symptoms;
  // Newly reached kernel addresses, in the form of ModuleMap::Locate.
  std::vector<std::string> new_code;
  // The indices in `driven` of the calls that set a feature for the first time.
  std::set<int> novel_calls;
  std::map<int, Comparisons> comparisons;  // Keyed by the index in `driven`.
};

class Runner : private CallObserver {
 public:
  enum Purpose {
    kSearch,   // The run sets features.
    kCompare,  // It collects the operands of the drivers' comparisons.
    kTrial,    // Only its symptoms matter.
  };

  // `features` is the coverage map. A run sets one byte for each kernel block or control-flow edge
  // that it takes or, without coverage, for each kind of answer that it gets. `on_hang` is for a
  // machine that is no guest. It runs on another thread, and must end the process.
  Runner(Machine& machine, CallExecutor::Settings settings, std::span<uint8_t> features,
         Nanos hang_limit, const std::function<void(const Symptom&)>& on_hang);

  // If a guest is lost, the symptoms say why, and the caller must restore it.
  Outcome Run(const pb::Trace& input, Purpose purpose);

 private:
  std::string RecordedFrame(const pb::Frame& frame) override;
  void Begin(const pb::Event& call, int fd) override;
  void Returned() override;
  void Answered(pb::Event event, const std::vector<std::string>& frames) override;

  // Sets the feature's byte. Returns false if the current input has already set it.
  bool NoteFeature(uint64_t hash);
  void NoteCoverage();
  void NoteAnswer(const pb::Event& event);
  void CheckRules();
  Symptom Hang();

  Machine& machine_;
  RacingKernel kernel_;
  const CallExecutor::Settings settings_;
  std::span<uint8_t> features_;
  std::vector<bool> ever_seen_;
  std::unordered_set<uintptr_t> code_seen_;
  Undo undo_;
  MemoryBudget budget_;
  const pb::Trace* input_ = nullptr;
  Purpose purpose_ = kSearch;
  std::optional<Nanos> head_start_;  // Set while the call that is being made is a racing one.
  bool stopped_ = false;             // The call that lost the guest has been reported.
  Outcome outcome_;
  std::string doing_;
  std::set<std::string> streaming_;
  std::optional<Watchdog> watchdog_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_RUNNER_H_
