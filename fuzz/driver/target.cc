#include "fuzz/driver/target.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <unordered_map>

#include "absl/strings/str_join.h"
#include "fuzz/calls.h"
#include "fuzz/driver/explorer.h"
#include "fuzz/driver/findings.h"
#include "fuzz/driver/runner.h"
#include "fuzz/driver/setup.h"
#include "fuzz/fuzz_input.h"
#include "live/drive/hazards.h"

namespace v4l2tape::fuzz {
namespace {

// libFuzzer clears these counters before each input, and reads them as coverage afterwards.
__attribute__((used, section("__libfuzzer_extra_counters"))) uint8_t features[1 << 17];

void Tell(const std::string& text) { std::cerr << "v4l2-tape: " + text + "\n"; }

void Require(const absl::Status& status) {
  if (status.ok()) return;
  Tell(std::string(status.message()));
  _exit(2);
}

template <typename Value>
Value Required(absl::StatusOr<Value> value) {
  Require(value.status());
  return *std::move(value);
}

// Lets only one worker at a time use this machine's drivers. Concurrent inputs would interfere on
// the devices, and their reports in the kernel log could not be told apart. `lock` is -1 for a
// guest.
class Turn {
 public:
  Turn(int lock, Machine& machine) : lock_(lock, /*wait=*/true) {
    const pid_t own = getpid();
    pid_t last = 0;
    const bool follows_another = pread(lock, &last, sizeof last, 0) >= 0 && last != own &&
                                 pwrite(lock, &own, sizeof own, 0) > 0;
    if (follows_another && machine.log) machine.log->Skip();
  }

 private:
  FileLock lock_;
};

class Target {
 public:
  Target() {
    if (setup_.devices.empty() && setup_.guest.empty())
      Require(absl::InvalidArgumentError("V4L2_TAPE_DEVICES names no node"));
    machine_ = Required(Machine::Open(setup_));
    if (!machine_.guest) {
      const std::string lock =
          std::filesystem::temp_directory_path() / absl::StrCat("v4l2-tape-fuzz.", getuid());
      turn_lock_ = Required(OpenFile(lock, O_RDWR | O_CREAT | O_NOFOLLOW));
    }
    const Turn turn(turn_lock_.get(), machine_);
    if (!setup_.findings.empty()) {
      folder_ = Required(FindingsFolder::Open(setup_.findings, machine_.nodes.files()));
      triage_lock_ =
          Required(OpenFile(folder_->PathOf(".work/triage-lock"), O_RDWR | O_CREAT, 0644));
      unfinished_ = folder_->Unfinished();
    }
    CallExecutor::Settings settings{.allowed = Required(ParseHazards(setup_.allowed)),
                                    .max_wait = 80 * kMillisecond,
                                    .max_total_wait = 120 * kMillisecond,
                                    .max_unlikely_wait = 100 * kMicrosecond,
                                    .keep_captured_frames = false};
    for (const std::string& path : machine_.nodes.devices()) settings.nodes.insert(path);
    for (const std::string& remark : machine_.Observe()) {
      if (!setup_.triage_only) Tell(remark);
    }
    runner_.emplace(machine_, settings, features, setup_.hang_limit(),
                    [this](const Symptom& symptom) { Hung(symptom); });
    if (setup_.triage_only) {
      while (!unfinished_.empty()) RunTrial();
      _exit(0);
    }
    for (const std::string& path : settings.nodes) {
      const absl::Status explored = Explore(machine_.kernel(), path, &planner.vocabularies()[path]);
      if (machine_.lost()) {
        const Symptom symptom = machine_.guest->ExplainLoss("a query").back();
        Require(absl::UnknownError(absl::StrCat("the first queries of ", path,
                                                " caused: ", symptom.title, "\n", symptom.report)));
      }
      Require(explored);
    }
  }

  void Run(std::string_view packed) {
    features[0] = 1;  // libFuzzer gives up if no input has a feature.
    const pb::Trace& input = FuzzInputIn(packed);
    if (input.events().empty() || (folder_ && folder_->WasFatal(packed))) return;
    const Turn turn(turn_lock_.get(), machine_);
    const Nanos began = Now();
    Search(input, packed);
    triage_share_.Add(Now() - began, /*limited=*/false);
    if (unfinished_.empty()) return;
    const FileLock triaging(triage_lock_.get(), /*wait=*/false);
    while (triaging.held() && !unfinished_.empty() && triage_share_.HasRoom()) {
      const Nanos trial_began = Now();
      RunTrial();
      triage_share_.Add(Now() - trial_began, /*limited=*/true);
    }
  }

  // Parses an input, with a cache, because parsing takes longer than running a short input.
  const pb::Trace& FuzzInputIn(std::string_view packed) {
    const auto found = parsed_.find(std::string(packed));
    return found != parsed_.end()
               ? found->second
               : Remember(packed, UnpackFuzzInput(packed).value_or(EmptyFuzzInput()));
  }

  const pb::Trace& Remember(std::string_view packed, const pb::Trace& input) {
    if (parsed_.size() > 256) parsed_.clear();
    return parsed_[std::string(packed)] = input;
  }

  Planner planner;

 private:
  bool IsIgnored(const Symptom& symptom) const {
    return std::any_of(setup_.ignored.begin(), setup_.ignored.end(), [&](const std::string& known) {
      return symptom.title == known || symptom.title.starts_with(known + ":");
    });
  }

  void Search(const pb::Trace& input, std::string_view packed) {
    // Besides those that reach new code, some inputs are run again for their comparisons.
    constexpr uint64_t kRunsPerComparingRun = 64;
    const Nanos began = Now();
    const Outcome outcome = Try(input, packed, Runner::kSearch);
    if (folder_ && !outcome.new_code.empty())
      Require(AppendToFile(folder_->PathOf(".work/coverage"),
                           absl::StrJoin(outcome.new_code, "\n") + "\n"));
    if (folder_ && folder_->WasFatal(packed)) {
      // With no features, it stays out of the corpus.
      std::fill(std::begin(features) + 1, std::end(features), 0);
      return;
    }
    const bool wanted = ++runs_ % kRunsPerComparingRun == 0 || !outcome.novel_calls.empty();
    planner.Learn(input, packed, outcome, Now() - began);
    if (!wanted || !machine_.coverage || !machine_.coverage->GivesComparisons()) return;
    // The calls after the last one that reached new code can tell nothing about it.
    pb::Trace quick = input;
    if (!outcome.novel_calls.empty()) {
      quick = outcome.driven;
      const int end = std::min(*outcome.novel_calls.rbegin() + 1, quick.events_size());
      quick.mutable_events()->DeleteSubrange(end, quick.events_size() - end);
      quick = EffectiveCalls(std::move(quick), outcome.novel_calls);
    }
    DropFrames(&quick, /*start=*/true);
    planner.LearnComparisons(Try(quick, "", Runner::kCompare));
  }

  // Runs one input, and saves its findings. `packed` is its file, if that is at hand.
  Outcome Try(const pb::Trace& input, std::string_view packed, Runner::Purpose purpose) {
    if (folder_ && !machine_.guest)
      Require(folder_->NoteRunning(packed.empty() ? Required(Pack(input)) : std::string(packed)));
    Outcome outcome = runner_->Run(input, purpose);
    bool any_new = false;
    for (const Symptom& symptom : outcome.symptoms) {
      if (IsIgnored(symptom)) continue;
      if (!folder_) Abort(symptom);
      if (!Required(folder_->Keep(symptom, input, outcome.driven))) continue;
      Tell("found " + symptom.title);
      // A finding that is not confirmed yet goes ahead of the others.
      unfinished_.insert(unfinished_.begin(), Slug(symptom.title));
      any_new = true;
    }
    if (machine_.lost() && folder_ && !packed.empty()) Require(folder_->NoteFatal(packed));
    // A finding must repeat without whatever the earlier inputs have left behind.
    if (machine_.lost() || any_new) Require(machine_.Restore());
    return outcome;
  }

  void RunTrial() {
    if (const auto trial = Required(folder_->NextTrial(unfinished_.front()))) {
      Try(*trial, "", Runner::kTrial);
    } else {
      unfinished_.erase(unfinished_.begin());
    }
  }

  [[noreturn]] static void Abort(const Symptom& symptom) {
    Tell(symptom.title + "\n" + symptom.report);
    abort();
  }

  [[noreturn]] void Hung(const Symptom& symptom) {
    if (!folder_) Abort(symptom);
    Require(folder_->NoteHang(symptom));
    _exit(1);
  }

  const Setup setup_ = Setup::FromEnvironment();
  Machine machine_;
  UniqueFd turn_lock_;
  UniqueFd triage_lock_;
  std::optional<FindingsFolder> folder_;
  std::optional<Runner> runner_;
  std::vector<std::string> unfinished_;  // The findings that need more trials.
  TimeShare triage_share_{25};
  uint64_t runs_ = 0;
  std::unordered_map<std::string, pb::Trace> parsed_;
};

Target& TheTarget() {
  static auto* const target = new Target;
  return *target;
}

}  // namespace

Planner& LivePlanner() { return TheTarget().planner; }

pb::Trace ReadInput(const uint8_t* data, size_t size) {
  return TheTarget().FuzzInputIn({reinterpret_cast<const char*>(data), size});
}

size_t WriteInput(const pb::Trace& input, uint8_t* data, size_t room) {
  const std::string bytes = Required(Pack(input));
  if (bytes.size() > room) return 0;
  TheTarget().Remember(bytes, input);
  return bytes.copy(reinterpret_cast<char*>(data), room);
}

}  // namespace v4l2tape::fuzz

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  // A process that only starts workers needs no guest of its own.
  const bool runs_inputs = std::none_of(*argv, *argv + *argc, [](std::string_view word) {
    return word.starts_with("-jobs=") || word.starts_with("-fork=") || word == "-merge=1";
  });
  if (runs_inputs) v4l2tape::fuzz::TheTarget();
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  v4l2tape::fuzz::TheTarget().Run({reinterpret_cast<const char*>(data), size});
  return 0;
}
