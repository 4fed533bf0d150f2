#include "intercept/processes.h"

#include <unistd.h>

#include <map>
#include <sstream>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "base/file.h"

namespace v4l2tape {
namespace {

struct Status {
  char state = 'X';
  pid_t parent = 0;

  bool alive() const { return state != 'X' && state != 'Z'; }
};

Status StatusOf(pid_t id) {
  const std::string text =
      ReadFile(absl::StrCat("/proc/", id, "/task/", id, "/stat"), 512).value_or("");
  Status status;
  const size_t name_end = text.rfind(')');
  if (name_end != std::string::npos) {
    std::istringstream(text.substr(name_end + 1)) >> status.state >> status.parent;
  }
  return status;
}

std::vector<pid_t> NumbersIn(const std::string& folder) {
  std::vector<pid_t> numbers;
  for (const std::string& name : ListFolder(folder)) {
    if (pid_t number = 0; absl::SimpleAtoi(name, &number)) numbers.push_back(number);
  }
  return numbers;
}

}  // namespace

bool IsAlive(pid_t id) { return StatusOf(id).alive(); }

bool IsRunnable(pid_t id) { return StatusOf(id).state == 'R'; }

std::vector<pid_t> Descendants() {
  std::multimap<pid_t, pid_t> children;
  for (const pid_t pid : NumbersIn("/proc")) children.emplace(StatusOf(pid).parent, pid);
  std::vector<pid_t> found = {getpid()};
  for (size_t i = 0; i < found.size(); ++i) {
    while (auto child = children.extract(found[i])) found.push_back(child.mapped());
  }
  found.erase(found.begin());
  return found;
}

Activity ActivityOfDescendants() {
  Activity activity = Activity::kIdle;
  for (const pid_t pid : Descendants()) {
    for (const pid_t thread : NumbersIn(absl::StrCat("/proc/", pid, "/task"))) {
      const char state = StatusOf(thread).state;
      if (state == 'T' || state == 't') return Activity::kStopped;
      if (state == 'R' || state == 'D') activity = Activity::kBusy;
    }
  }
  return activity;
}

pb::Process DescribeProcess(pid_t pid) {
  pb::Process process;
  process.set_executable(ReadLink(absl::StrCat("/proc/", pid, "/exe")));
  process.set_parent_executable(ReadLink(absl::StrCat("/proc/", StatusOf(pid).parent, "/exe")));
  std::string words = ReadFile(absl::StrCat("/proc/", pid, "/cmdline"), 4096).value_or("");
  if (words.ends_with('\0')) words.pop_back();
  for (const absl::string_view word : absl::StrSplit(words, '\0')) {
    process.add_arguments(std::string(word));
  }
  return process;
}

}  // namespace v4l2tape
