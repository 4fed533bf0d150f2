#include "intercept/thread_state.h"

#include <charconv>

#include "absl/strings/str_cat.h"
#include "base/file.h"

namespace v4l2tape {

ThreadState ThreadState::Parse(std::string_view status) {
  const auto after = [&](std::string_view mark) {
    const size_t at = status.find(mark);
    return status.substr(at == std::string_view::npos ? status.size() : at + mark.size());
  };
  const auto read = [&](std::string_view mark, auto& number, int base) {
    const std::string_view digits = after(mark);
    std::from_chars(digits.begin(), digits.end(), number, base);
  };
  const std::string_view letter = after("\nState:\t").substr(0, 1);
  ThreadState state;
  state.exists = !letter.empty();
  state.alive = state.exists && letter != "X" && letter != "Z";
  state.runnable = letter == "R";
  state.busy = state.runnable || letter == "D";
  state.stopped = letter == "T" || letter == "t";
  read("\nPPid:\t", state.parent, 10);
  read("\nTracerPid:\t", state.debugger, 10);
  read("\nSigBlk:\t", state.blocked_signals, 16);
  read("\nSigCgt:\t", state.caught_signals, 16);
  state.switches = after("\nvoluntary_ctxt_switches:");
  return state;
}

ThreadState StateOf(LiveThread thread) {
  const std::string path = absl::StrCat("/proc/", thread.pid, "/task/", thread.tid, "/status");
  return ThreadState::Parse(ReadFile(path, 1 << 16).value_or(""));
}

}  // namespace v4l2tape
