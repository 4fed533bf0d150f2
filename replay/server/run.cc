#include "replay/server/run.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>

#include "base/status.h"
#include "intercept/command.h"
#include "intercept/program_file.h"
#include "intercept/session.h"
#include "replay/server/call_site.h"
#include "replay/server/debug_stop.h"
#include "replay/server/node_guard.h"
#include "replay/server/server.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr int kFirstSpareFd = 512;

absl::Status Serve(Server& server, Device& device, Command& command, bool* interrupted) {
  RETURN_IF_ERROR(device.Begin());
  std::optional<Nanos> ended;
  while (!ended || (Now() < *ended + 2 * kGrace && !command.Survivors().empty())) {
    ASSIGN_OR_RETURN(const bool check_command, server.Listen(command.fd()));
    if (check_command) *interrupted |= !command.PassOnSignals().empty();
    if (const auto signal = device.DueSignal(server.OldestCall())) command.Send(*signal);
    RETURN_IF_ERROR(server.AnswerCalls());
    if (check_command && !ended && command.Ending()) ended = Now();
  }
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<Command>> Start(const std::vector<std::string>& words,
                                               const Session& session, Server& server,
                                               int fatal_signal, int output) {
  ASSIGN_OR_RETURN(auto inherited, server.OpenInherited());
  for (auto& [number, fd] : inherited) {
    if (number < 0 || number >= kFirstSpareFd) {
      return absl::InvalidArgumentError(
          absl::StrCat("the trace has a node open as descriptor ", number, ", which is too high"));
    }
    fd = UniqueFd(fcntl(fd.get(), F_DUPFD_CLOEXEC, kFirstSpareFd));
  }
  const bool guard = KernelMayHaveNodes();
  return Command::Start(
      session.LaunchOf(words), [&inherited = inherited, fatal_signal, output, guard] {
        if (output >= 0 && (dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0 ||
                            dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO) < 0)) {
          return false;
        }
        if (fatal_signal != 0) signal(fatal_signal, SIG_DFL);
        for (const auto& [number, fd] : inherited) {
          if (dup2(fd.get(), number) < 0) return false;
        }
        // The seccomp filter of GuardRealNodes needs no_new_privs. Set it even without the filter,
        // so that a setuid program behaves the same on every kernel.
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        if (guard) GuardRealNodes();  // If it fails, the preload still hides real nodes.
        return true;
      });
}

// The server needs a descriptor for every buffer plane. Call this after starting the command, so
// that the command keeps the original limit.
void RaiseDescriptorLimit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

// Does what the options ask for on a divergence, and returns the error to report.
absl::Status OnFailure(const absl::Status& status, const RunOptions& options, Server& server,
                       Command& command) {
  if (status.code() != kDiverged) return status;
  const std::optional<LiveThread> thread = server.failed_thread();
  std::string report(status.message());
  if (options.show_call_site) report += CallSiteText(thread, server.recent_calls());
  if (!options.trap || !thread) return {kDiverged, report};
  options.trap(report);
  const absl::Status stop = StopForDebugger(*thread, server, command, options.trap);
  if (!stop.ok()) options.trap(std::string(stop.message()));
  return {kDiverged, report.substr(0, report.find('\n'))};
}

}  // namespace

Activity RealCommandMonitor::ProgramActivity() {
  if (Now() > checked_ + 5 * kMillisecond) {
    activity_ = ActivityOfDescendants();
    checked_ = Now();
  }
  return activity_;
}

absl::StatusOr<RunResult> RunAgainst(Device& device, const std::vector<std::string>& words,
                                     const RunOptions& options) {
  ASSIGN_OR_RETURN(Session session, Session::Create("replay", wire::kReplayVariable));
  if (options.clock != nullptr) {
    if (const ProgramKind kind = KindOf(FindProgram(words.front()).value_or(""));
        !TakesPreload(kind)) {
      return absl::FailedPreconditionError(absl::StrCat(Printable(words.front()),
                                                        kind == ProgramKind::kForeignDynamic
                                                            ? " is for another processor or libc"
                                                            : " is linked statically",
                                                        ", so it cannot be given a virtual clock"));
    }
    RETURN_IF_ERROR(session.AddClockPreload());
    RETURN_IF_ERROR(options.clock->Share(session.folder()));
  }
  ASSIGN_OR_RETURN(auto server, Server::Create(session.folder(), device, options.clock));
  ASSIGN_OR_RETURN(auto command,
                   Start(words, session, *server, device.FatalSignal(), options.output));
  RaiseDescriptorLimit();
  RunResult result;
  if (absl::Status status = Serve(*server, device, *command, &result.interrupted); !status.ok()) {
    status = OnFailure(status, options, *server, *command);
    command->KillAll();
    return status;
  }
  result.ending = command->Ending().value_or(pb::Exit());
  if (options.output >= 0) command->KillAll();
  std::vector<std::string> programs = server->UnreachedPrograms();
  programs.push_back(words.front());
  const std::vector<std::string> obstacles = ObstaclesOf(programs);
  auto remarks = device.Finish(result.ending);
  if (remarks.ok()) {
    result.remarks = *std::move(remarks);
    result.remarks.insert(result.remarks.end(), obstacles.begin(), obstacles.end());
    return result;
  }
  command->KillAll();
  std::string message(remarks.status().message());
  for (const std::string& obstacle : obstacles) absl::StrAppend(&message, "\n  ", obstacle);
  return OnFailure({remarks.status().code(), message}, options, *server, *command);
}

}  // namespace v4l2tape
