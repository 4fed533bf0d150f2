#include "intercept/helper_process.h"

#include <spawn.h>
#include <sys/wait.h>

#include <csignal>
#include <map>
#include <mutex>

#include "base/status.h"
#include "intercept/command.h"

namespace v4l2tape {
namespace {

// The helpers that have not been reaped.
std::mutex helpers_mutex;
std::map<pid_t, HelperProcess*> helpers;

}  // namespace

absl::StatusOr<std::unique_ptr<HelperProcess>> HelperProcess::Start(
    const std::vector<std::string>& words, const std::vector<std::string>& environment,
    const std::array<int, 3>& streams) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (int number = 0; number < 3; ++number)
    posix_spawn_file_actions_adddup2(&actions, streams[number], number);
  // If v4l2-tape is killed, SIGPIPE ends the helper.
  sigset_t usual;
  sigemptyset(&usual);
  sigaddset(&usual, SIGPIPE);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &usual);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF);
  const std::lock_guard lock(helpers_mutex);
  pid_t pid = 0;
  const int error = posix_spawn(&pid, words.front().c_str(), &actions, &attributes,
                                PointersTo(words).data(), PointersTo(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return absl::ErrnoToStatus(error, "cannot run " + words.front());
  std::unique_ptr<HelperProcess> helper(new HelperProcess(pid));
  helpers[pid] = helper.get();
  return helper;
}

HelperProcess::~HelperProcess() {
  if (pid_ != 0) kill(-pid_, SIGKILL);
  Wait();
}

int HelperProcess::Wait() {
  if (pid_ == 0) return status_;
  int status = 0;
  while (waitpid(pid_, &status, 0) < 0 && errno == EINTR) {
  }
  NoteReaped(pid_, status);
  return status_;
}

bool HelperProcess::IsHelper(pid_t pid) {
  const std::lock_guard lock(helpers_mutex);
  return helpers.contains(pid);
}

void HelperProcess::NoteReaped(pid_t pid, int status) {
  const std::lock_guard lock(helpers_mutex);
  if (const auto reaped = helpers.extract(pid)) {
    reaped.mapped()->pid_ = 0;
    reaped.mapped()->status_ = status;
  }
}

}  // namespace v4l2tape
