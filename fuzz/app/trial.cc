#include "fuzz/app/trial.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <sstream>

#include "differ/checker.h"
#include "intercept/command.h"
#include "replay/mock/model.h"
#include "replay/player/player.h"
#include "replay/server/run.h"

namespace v4l2tape::fuzz {
namespace {

// Wraps a device. It applies field faults to the answers, checks them against the rules, and kills
// a program that exceeds its time or memory limit.
class MonitoredDevice : public Device {
 public:
  MonitoredDevice(Device& device, mock::Faults edits, const Trial& trial, TrialResult& result)
      : device_(device),
        edits_(std::move(edits)),
        trial_(trial),
        result_(result),
        checker_({}, device.Files()) {}

  const std::vector<pb::File>& Files() const override { return device_.Files(); }
  std::vector<FileChange> TakeFileChanges() override { return device_.TakeFileChanges(); }
  absl::StatusOr<std::string> Control(const ControlRequest& request) override {
    return device_.Control(request);
  }
  std::vector<pb::Event> InheritedOpens() const override { return device_.InheritedOpens(); }
  absl::Status Begin() override { return device_.Begin(); }
  bool ChecksMemory() const override { return device_.ChecksMemory(); }
  const DecodeContext& DecodeContextOf(const std::string& node) override {
    return device_.DecodeContextOf(node);
  }
  absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& frame) override {
    return device_.FrameBytes(frame);
  }

  absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) override {
    constexpr size_t kMostAnswers = 4096;
    ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device_.Answer(call));
    if (!answer) return answer;
    edits_.CountCall(answer->ioctl().name());
    edits_.Edit(&*answer);
    pb::Event seen = *answer;
    seen.set_handle(call.event.handle());
    seen.set_time_ns(Now() - began_);
    if (seen.has_open()) open_[seen.handle()] = seen.device();
    checker_.Add(seen, ++events_);
    if (seen.has_ioctl() && result_.answers.size() < kMostAnswers) result_.answers.push_back(seen);
    return answer;
  }

  absl::StatusOr<bool> WouldBlock(const Call& call) override { return device_.WouldBlock(call); }
  absl::StatusOr<uint32_t> ReadyEventsOf(const Call& wait, bool added) override {
    return device_.ReadyEventsOf(wait, added);
  }

  void Close(uint32_t handle) override {
    device_.Close(handle);
    pb::Event close;
    close.mutable_close();
    close.set_handle(handle);
    close.set_device(open_[handle]);
    checker_.Add(close, ++events_);
  }

  std::optional<pb::Signal> DueSignal(const Call* oldest) override {
    if (Now() >= next_look_) Look();
    return device_.DueSignal(oldest);
  }

  std::optional<Nanos> WakeTime(bool calls_wait) override {
    return std::min(device_.WakeTime(calls_wait).value_or(INT64_MAX), next_look_);
  }

  absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& /*ending*/) override {
    for (const Finding& finding : checker_.Finish()) {
      if (finding.rule->party == "driver") result_.rules_broken.insert(finding.rule->id);
    }
    result_.duration = Now() - began_;
    return std::vector<std::string>();
  }

 private:
  void Look() {
    next_look_ = Now() + 50 * kMillisecond;
    // Skip processes of v4l2-tape itself, so that a recorder can finish writing its trace.
    std::vector<pid_t> processes = Descendants();
    const std::string own = ReadLink("/proc/self/exe");
    std::erase_if(processes,
                  [&](pid_t pid) { return ReadLink(absl::StrCat("/proc/", pid, "/exe")) == own; });
    uint64_t resident = 0;
    for (const pid_t pid : processes) {
      uint64_t pages = 0;
      std::istringstream(ReadFile(absl::StrCat("/proc/", pid, "/statm"), 128).value_or("")) >>
          pages >> pages;
      resident += pages * getpagesize();
    }
    if (result_.symptom.empty() && resident > trial_.memory_limit) result_.symptom = "memory";
    if (result_.symptom.empty() && Now() > began_ + trial_.time_limit) result_.symptom = "hang";
    if (result_.symptom.empty()) return;
    for (const pid_t pid : processes) kill(pid, SIGKILL);
  }

  Device& device_;
  mock::Faults edits_;
  const Trial& trial_;
  TrialResult& result_;
  Checker checker_;
  const Nanos began_ = Now();
  Nanos next_look_ = began_ + 50 * kMillisecond;
  uint64_t events_ = 0;
  std::map<uint32_t, std::string> open_;
};

// Returns the name of the signal if the exit status means a crash, or else "". A shell reports a
// child killed by signal N as 128+N.
std::string CrashOf(int status) {
  for (const int number : {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
    if (status == 128 + number) return SignalName(number);
  }
  return "";
}

}  // namespace

absl::StatusOr<TrialResult> RunTrial(const Trial& trial) {
  RealCommandMonitor monitor;
  std::unique_ptr<Device> device;
  mock::Faults edits;
  if (trial.strict) {
    ASSIGN_OR_RETURN(device, Player::Open(trial.trace, monitor, /*realtime=*/false));
    ASSIGN_OR_RETURN(edits, mock::Faults::Parse(trial.faults));
  } else {
    ASSIGN_OR_RETURN(device, mock::Model::Create({trial.trace}, trial.faults, monitor,
                                                 /*realtime=*/false));
  }
  ASSIGN_OR_RETURN(const UniqueFd output,
                   OpenFile(trial.output, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0644));
  TrialResult result;
  MonitoredDevice monitored(*device, std::move(edits), trial, result);
  const absl::StatusOr<RunResult> run =
      RunAgainst(monitored, trial.command, {.output = output.get()});
  if (!run.ok()) {
    result.trouble = std::string(run.status().message());
    return result;
  }
  result.interrupted = run->interrupted;
  result.status = ExitStatus(run->ending);
  if (result.symptom.empty()) result.symptom = CrashOf(result.status);
  return result;
}

}  // namespace v4l2tape::fuzz
