#include "replay/server/debug_stop.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/status.h"
#include "intercept/processes.h"
#include "replay/server/process_modules.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

// Gives up after a second.
bool BecomesTrue(const std::function<bool()>& condition) {
  for (const Nanos end = Now() + kSecond; Now() < end; usleep(1000)) {
    if (condition()) return true;
  }
  return false;
}

// The path of the loader if the process is a static program, or else "".
std::string LoaderOf(pid_t pid) {
  const std::string executable = ReadLink(absl::StrCat("/proc/", pid, "/exe"));
  return IsLoader(executable) ? executable : "";
}

// The gdb command that loads the symbols of a file that the process has mapped. gdb knows only one
// of the two files that make up a static program's process: the loader or the program.
std::string SymbolCommand(pid_t pid, const std::string& path) {
  struct Search {
    std::string path;
    Dwarf_Addr bias = 0;
  } file{path};
  const auto visit = [](Dwfl_Module* module, void**, const char* name, Dwarf_Addr, void* given) {
    auto& search = *static_cast<Search*>(given);
    if (search.path == name) dwfl_module_getelf(module, &search.bias);
    return int{DWARF_CB_OK};
  };
  if (const auto modules = OpenModulesOf(pid); modules.ok())
    dwfl_getmodules(modules->get(), visit, &file, 0);
  return absl::StrCat("add-symbol-file -o 0x", absl::Hex(file.bias), " \"", Printable(path), "\"");
}

std::string GdbOptionsFor(pid_t pid) {
  if (LoaderOf(pid).empty()) return "";
  return absl::StrCat(
      " -ex 'handle SIGSYS nostop noprint pass' -ex '",
      absl::StrReplaceAll(SymbolCommand(pid, ExecutableOf(pid)), {{"'", R"('\'')"}}), "'");
}

std::string HowToAttach(LiveThread thread) {
  // Yama's levels: 1 allows only ancestors and root, 2 only root, and 3 nobody.
  const std::string scope = ReadFile("/proc/sys/kernel/yama/ptrace_scope", 1).value_or("0");
  std::string text = absl::StrCat("process ", thread.pid, " is stopped at that call");
  if (thread.tid != thread.pid) absl::StrAppend(&text, ", in thread ", thread.tid);
  if (scope == "3")
    return text + ", but kernel.yama.ptrace_scope=3 allows no debugger. Ctrl-C kills it";
  const bool needs_root = scope != "0" && geteuid() != 0;
  absl::StrAppend(&text, ". Ctrl-C kills it. To debug it:\n  ", needs_root ? "sudo " : "",
                  "gdb -p ", thread.pid, GdbOptionsFor(thread.pid));
  if (needs_root && scope == "1") {
    text +=
        "\n  kernel.yama.ptrace_scope=1 lets only root attach. "
        "Without root, replay `gdb --args COMMAND`";
  }
  return text;
}

void SignalDebugger(LiveThread thread) {
  // All signals are blocked until the thread has left its attempt. If the program itself blocks
  // SIGTRAP, a debugger would never see it.
  const bool takes_trap = BecomesTrue([&] { return !StateOf(thread).Blocks(SIGTRAP); });
  syscall(SYS_tgkill, thread.pid, thread.tid, takes_trap ? SIGTRAP : SIGSTOP);
}

}  // namespace

absl::Status StopForDebugger(LiveThread thread, Server& server, Command& command,
                             const std::function<void(const std::string&)>& say) {
  server.BlockNewCalls();
  const pid_t debugger = StateOf(thread).debugger;
  if (debugger != 0) {
    if (const std::string loader = LoaderOf(thread.pid); !loader.empty()) {
      say(absl::StrCat("for a backtrace of this static program, tell gdb:\n  ",
                       SymbolCommand(thread.pid, loader), "\n  ",
                       SymbolCommand(thread.pid, ExecutableOf(thread.pid))));
    }
    SignalDebugger(thread);
  } else {
    kill(thread.pid, SIGSTOP);
  }
  BecomesTrue([&] { return StateOf(thread).stopped; });
  if (debugger == 0) say(HowToAttach(thread));

  const std::vector<pid_t> survivors = command.Survivors();
  const bool runs_debugger = std::count(survivors.begin(), survivors.end(), debugger) != 0;
  while (ActivityOf(runs_debugger ? debugger : thread.pid)) {
    for (const CaughtSignal& signal : command.PassOnSignals()) {
      if (!runs_debugger || signal.number != SIGINT) return absl::OkStatus();
    }
    // No call fails while the thread is stopped, or another process might react by killing it.
    if (StateOf(thread).stopped) {
      usleep(20'000);
    } else {
      RETURN_IF_ERROR(server.FailCalls(command.fd()));
    }
  }
  // The rest of the command may still be passing on the debugger's output.
  if (runs_debugger) BecomesTrue([&] { return command.Ending().has_value(); });
  return absl::OkStatus();
}

}  // namespace v4l2tape
