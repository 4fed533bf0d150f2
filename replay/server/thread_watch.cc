#include "replay/server/thread_watch.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <string_view>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace v4l2tape {
namespace {

// The text of a file under /proc. After and AfterLast give "" if `mark` is not in it.
class ProcText {
 public:
  explicit ProcText(const UniqueFd& file)
      : text_(bytes_, std::max<ssize_t>(pread(file.get(), bytes_, sizeof bytes_, 0), 0)) {}

  std::string_view After(std::string_view mark) const { return From(text_.find(mark), mark); }
  std::string_view AfterLast(std::string_view mark) const { return From(text_.rfind(mark), mark); }

 private:
  std::string_view From(size_t at, std::string_view mark) const {
    return at == std::string_view::npos ? "" : text_.substr(at + mark.size());
  }

  char bytes_[16 << 10];
  std::string_view text_;
};

}  // namespace

bool ThreadWatch::FindThreads() {
  if (!load_average_) load_average_ = OpenFile("/proc/loadavg", O_RDONLY).value_or(UniqueFd());
  // The last field of loadavg is the newest thread id of the system. While that stays the same, the
  // search through /proc can be saved.
  const std::string newest(ProcText(load_average_).AfterLast(" "));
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
  const ProcText status(thread->second.status);
  uint64_t caught = 0;
  const std::string_view mask = status.After("\nSigCgt:\t").substr(0, 16);
  std::from_chars(mask.begin(), mask.end(), caught, 16);
  return (caught >> (signal - 1) & 1) != 0 && !status.After("\nState:\t").starts_with('Z');
}

ThreadWatch::Look ThreadWatch::Next() {
  Look look{Activity::kIdle, true};
  for (auto it = threads_.begin(); it != threads_.end();) {
    const ProcText status(it->second.status);
    const std::string_view state = status.After("\nState:\t").substr(0, 1);
    if (state == "T" || state == "t") return {Activity::kStopped, false};
    if (state == "R" || state == "D") return {Activity::kBusy, false};
    const std::string_view switches = status.After("\nvoluntary_ctxt_switches:");
    look.still &= !state.empty() && it->second.switches == switches;
    it->second.switches = switches;
    it = state.empty() ? threads_.erase(it) : std::next(it);
  }
  // Last, so that it finds whatever the threads started before they fell asleep.
  if (FindThreads()) look.still = false;
  return look;
}

}  // namespace v4l2tape
