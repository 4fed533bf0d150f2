#include "replay/server/thread_watch.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "intercept/thread_state.h"

namespace v4l2tape {
namespace {

// Reads an open file of /proc again from its start.
std::string Reread(const UniqueFd& file) {
  char bytes[16 << 10];
  return {bytes,
          static_cast<size_t>(std::max<ssize_t>(pread(file.get(), bytes, sizeof bytes, 0), 0))};
}

}  // namespace

bool ThreadWatch::FindThreads() {
  if (!load_average_) load_average_ = OpenFile("/proc/loadavg", O_RDONLY).value_or(UniqueFd());
  // The last field of loadavg is the newest thread id of the system. While that stays the same, the
  // search through /proc can be saved.
  const std::string load = Reread(load_average_);
  const std::string newest = load.substr(load.rfind(' ') + 1);
  if (std::exchange(newest_pid_, newest) == newest && !newest.empty() && !threads_.empty())
    return false;
  bool found = false;
  for (const pid_t pid : Descendants()) {
    const std::string folder = absl::StrCat("/proc/", pid, "/task/");
    for (const std::string& name : ListFolder(folder)) {
      pid_t tid = 0;
      if (!absl::SimpleAtoi(name, &tid) || threads_.contains(tid)) continue;
      threads_[tid].status = OpenFile(folder + name + "/status", O_RDONLY).value_or(UniqueFd());
      found = true;
    }
  }
  return found;
}

bool ThreadWatch::Catches(pid_t tid, int signal) {
  if (!threads_.contains(tid)) FindThreads();
  const auto thread = threads_.find(tid);
  if (thread == threads_.end()) return false;
  const ThreadState state = ThreadState::Parse(Reread(thread->second.status));
  return state.Catches(signal) && state.alive;
}

ThreadWatch::Look ThreadWatch::Next() {
  Look look{Activity::kIdle, true};
  for (auto it = threads_.begin(); it != threads_.end();) {
    const ThreadState state = ThreadState::Parse(Reread(it->second.status));
    if (state.stopped) return {Activity::kStopped, false};
    if (state.busy) return {Activity::kBusy, false};
    look.still &= state.exists && it->second.switches == state.switches;
    it->second.switches = state.switches;
    it = state.exists ? std::next(it) : threads_.erase(it);
  }
  // Last, so that it finds whatever the threads started before they fell asleep.
  if (FindThreads()) look.still = false;
  return look;
}

}  // namespace v4l2tape
