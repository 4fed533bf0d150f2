#include "replay/server/thread_state.h"

#include <sstream>
#include <string>

#include "absl/strings/str_cat.h"
#include "base/file.h"

namespace v4l2tape {

ThreadState StateOf(LiveThread thread) {
  const std::string path = absl::StrCat("/proc/", thread.pid, "/task/", thread.tid, "/status");
  std::istringstream lines(ReadFile(path, 1 << 16).value_or(""));
  ThreadState state;
  char letter = 'X';
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string key;
    words >> key;
    if (key == "State:") words >> letter;
    if (key == "TracerPid:") words >> state.debugger;
    if (key == "SigBlk:") words >> std::hex >> state.blocked_signals;
  }
  state.alive = letter != 'X' && letter != 'Z';
  state.stopped = letter == 'T' || letter == 't';
  return state;
}

}  // namespace v4l2tape
