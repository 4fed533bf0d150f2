#include "fuzz/driver/target.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <unordered_map>

#include "absl/strings/str_join.h"
#include "fuzz/driver/explorer.h"
#include "fuzz/driver/findings.h"
#include "fuzz/driver/runner.h"
#include "fuzz/driver/setup.h"
#include "fuzz/fuzz_input.h"
#include "live/drive/hazards.h"
#include "live/drive/node_map.h"
#include "schema/abi/events.h"
#include "tracer/recorder.h"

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

// Holds a file lock that lets only one worker run an input at a time. Concurrent inputs would
// interfere on the devices, and their reports in the kernel log could not be told apart.
class Turn {
 public:
  explicit Turn(int lock) : lock_(lock) { flock(lock_, LOCK_EX); }
  Turn(const Turn&) = delete;
  ~Turn() { flock(lock_, LOCK_UN); }

  bool FollowsAnother() const {
    const pid_t own = getpid();
    pid_t last = 0;
    return pread(lock_, &last, sizeof last, 0) >= 0 && last != own &&
           pwrite(lock_, &own, sizeof own, 0) > 0;
  }

 private:
  int lock_;
};

class Target {
 public:
  Target() {
    if (setup_.devices.empty())
      Require(absl::InvalidArgumentError("V4L2_TAPE_DEVICES names no node"));
    const NodeMap nodes = Required(NodeMap::Create(setup_.devices));
    const std::string lock =
        std::filesystem::temp_directory_path() / absl::StrCat("v4l2-tape-fuzz.", getuid());
    lock_ = Required(OpenFile(lock, O_RDWR | O_CREAT | O_NOFOLLOW));
    const Turn turn(lock_.get());
    if (!setup_.findings.empty())
      folder_ = Required(FindingsFolder::Open(setup_.findings, nodes.files()));
    CallExecutor::Settings settings{.allowed = Required(ParseHazards(setup_.allowed)),
                                    .max_wait = 80 * kMillisecond,
                                    .max_total_wait = 120 * kMillisecond,
                                    .keep_captured_frames = false};
    for (const std::string& path : nodes.devices()) settings.nodes.insert(path);
    runner_.emplace(DescribeMachine(nodes), settings, features,
                    static_cast<Nanos>(setup_.hang_seconds * kSecond),
                    [this](const Symptom& symptom) { Hung(symptom); });
    turn.FollowsAnother();
    if (folder_) Minimise();
    for (const std::string& path : settings.nodes) Require(Explore(path, &vocabularies[path]));
  }

  void Run(std::string_view packed) {
    features[0] = 1;  // libFuzzer gives up if no input has a feature.
    const pb::Trace& input = FuzzInputIn(packed);
    if (input.events().empty() || (folder_ && folder_->WasFatal(packed))) return;
    const Turn turn(lock_.get());
    if (auto& log = runner_->machine().log; turn.FollowsAnother() && log) log->Skip();
    if (!Try(input, packed)) return;
    const std::vector<uint8_t> own(std::begin(features), std::end(features));
    Minimise();
    std::copy(own.begin(), own.end(), features);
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

  Vocabularies vocabularies;
  std::unordered_map<size_t, LastRun> last_runs;  // Keyed by the hash of the input's bytes.

 private:
  static Runner::Machine DescribeMachine(const NodeMap& nodes) {
    Runner::Machine machine{HeaderFor({"v4l2-tape", "drive"})};
    machine.files = nodes.files();
    if (auto kcov = Kcov::Open(); kcov.ok()) {
      machine.kcov = *std::move(kcov);
      Tell("kernel coverage guides the fuzzer");
    } else {
      Tell(absl::StrCat("new kinds of answer guide the fuzzer, as there is no KCOV: ",
                        kcov.status().message()));
    }
    if (auto log = KernelLog::Open(); log.ok()) {
      machine.log = *std::move(log);
      KernelLog::Rearm();
    } else {
      Tell(absl::StrCat("warning: the kernel's reports will be missed: ", log.status().message()));
    }
    return machine;
  }

  bool IsIgnored(const Symptom& symptom) const {
    return std::any_of(setup_.ignored.begin(), setup_.ignored.end(), [&](const std::string& known) {
      return symptom.title == known || symptom.title.starts_with(known + ":");
    });
  }

  void LearnFrom(const Outcome& outcome) {
    for (int i = 0; i < outcome.driven.events_size(); ++i) {
      const pb::Event& event = outcome.driven.events(i);
      if (!event.has_ioctl() || Is(event, api::UNKNOWN_IOCTL)) continue;
      Vocabulary& vocabulary = vocabularies[event.device()];
      vocabulary.NoteYield(event.ioctl().name(), outcome.novel_calls.contains(i));
      vocabulary.NoteOutcome(event.ioctl().name(), event.error());
      if (!outcome.novel_calls.empty() && Succeeded(event)) vocabulary.Learn(event.ioctl());
    }
  }

  // Runs one input, and saves its findings. Returns true if any finding is new.
  bool Try(const pb::Trace& input, std::string_view packed) {
    if (folder_) Require(folder_->NoteRunning(packed));
    const Nanos began = Now();
    const Outcome outcome = runner_->Run(input);
    if (forgettable_) last_runs.erase(*forgettable_);
    const size_t hash = std::hash<std::string_view>()(packed);
    const bool novel = !outcome.novel_calls.empty();
    forgettable_ = novel || last_runs.contains(hash) ? std::nullopt : std::optional(hash);
    last_runs[hash] = {EffectiveCalls(outcome.driven, outcome.novel_calls), Now() - began};
    LearnFrom(outcome);
    if (folder_ && !outcome.new_code.empty())
      Require(AppendToFile(folder_->PathOf(".work/coverage"),
                           absl::StrJoin(outcome.new_code, "\n") + "\n"));
    bool any_new = false;
    for (const Symptom& symptom : outcome.symptoms) {
      if (IsIgnored(symptom)) continue;
      if (!folder_) Abort(symptom);
      if (!Required(folder_->Keep(symptom, input, outcome.driven))) continue;
      Tell("found " + symptom.title);
      any_new = true;
    }
    return any_new;
  }

  // Minimises all findings. A trial can produce a new finding, so repeat until none does.
  void Minimise() {
    for (bool again = true; std::exchange(again, false);) {
      for (const std::string& name : folder_->List()) {
        while (const auto trial = Required(folder_->NextTrial(name)))
          again |= Try(*trial, Required(Pack(*trial)));
      }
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
  UniqueFd lock_;
  std::optional<FindingsFolder> folder_;
  std::optional<Runner> runner_;
  std::optional<size_t> forgettable_;
  std::unordered_map<std::string, pb::Trace> parsed_;
};

Target& TheTarget() {
  static auto* const target = new Target;
  return *target;
}

}  // namespace

const Vocabularies& LiveVocabularies() { return TheTarget().vocabularies; }

pb::Trace ReadInput(const uint8_t* data, size_t size) {
  return TheTarget().FuzzInputIn({reinterpret_cast<const char*>(data), size});
}

const LastRun* LastRunOf(const uint8_t* data, size_t size) {
  const auto& known = TheTarget().last_runs;
  const auto found =
      known.find(std::hash<std::string_view>()({reinterpret_cast<const char*>(data), size}));
  return found == known.end() ? nullptr : &found->second;
}

size_t WriteInput(const pb::Trace& input, uint8_t* data, size_t room) {
  const std::string bytes = Required(Pack(input));
  if (bytes.size() > room) return 0;
  TheTarget().Remember(bytes, input);
  return bytes.copy(reinterpret_cast<char*>(data), room);
}

}  // namespace v4l2tape::fuzz

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  v4l2tape::fuzz::TheTarget();
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  v4l2tape::fuzz::TheTarget().Run({reinterpret_cast<const char*>(data), size});
  return 0;
}
