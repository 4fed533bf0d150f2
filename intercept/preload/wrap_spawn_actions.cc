// The wrappers of the file actions of posix_spawn that take a path. libc carries them out in the
// child, without going through any wrapper, so the path is dealt with when the action is added.

#include <fcntl.h>
#include <spawn.h>
#include <sys/stat.h>

#include "intercept/preload/file_calls.h"
#include "intercept/preload/linked_objects.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

using Actions = posix_spawn_file_actions_t;

// The nodes that are open on behalf of a list of actions, until that is destroyed.
struct HeldNode {
  std::atomic<Actions*> actions;
  int fd;
};
constinit HeldNode held_nodes[64] = {};

// Only the replaying preload wraps fstatat.
int StatAsProgram(const char* path, struct stat64* status) {
  const auto own = reinterpret_cast<decltype(&fstatat64)>(OwnDefinition(SYMBOL_OF(fstatat64)));
  return (own != nullptr ? own : LIBC(fstatat64))(AT_FDCWD, path, status, 0);
}

// Calls `add` with the path that the kernel is to get.
int WithActualPath(const char* path, Callback<int(const char*)> add) {
  int error = 0;
  OpenPath(AT_FDCWD, path, O_PATH, [&](const char* actual) {
    error = add(actual);
    return -1;
  });
  return error;
}

int AddNode(Actions* actions, int target, const char* path, int flags) {
  for (HeldNode& held : held_nodes) {
    if (Actions* vacant = nullptr; !held.actions.compare_exchange_strong(vacant, actions)) continue;
    held.fd = open(path, (flags & ~(O_CREAT | O_TRUNC)) | O_CLOEXEC);
    return held.fd < 0 ? errno : posix_spawn_file_actions_adddup2(actions, held.fd, target);
  }
  return ENOMEM;
}

}  // namespace

WRAP(int, posix_spawn_file_actions_addopen,
     (Actions * actions, int fd, const char* path, int flags, mode_t mode)) {
  const KeepErrno keep;
  struct stat64 status;
  if (SessionFolder() != nullptr && StatAsProgram(path, &status) == 0 &&
      IsMediaDevice(status.st_mode, status.st_rdev, path))
    return AddNode(actions, fd, path, flags);
  const auto add = [&](const char* actual) {
    return NEXT(posix_spawn_file_actions_addopen)(actions, fd, actual, flags, mode);
  };
  // A relative path may depend on an earlier action.
  return path[0] == '/' ? WithActualPath(path, add) : add(path);
}

WRAP(int, posix_spawn_file_actions_addchdir_np, (Actions * actions, const char* path)) {
  const auto add = [&](const char* actual) {
    return NEXT(posix_spawn_file_actions_addchdir_np)(actions, actual);
  };
  return path[0] == '/' ? WithActualPath(path, add) : add(path);
}

WRAP(int, posix_spawn_file_actions_destroy, (Actions * actions)) {
  for (HeldNode& held : held_nodes) {
    if (held.actions != actions) continue;
    if (held.fd >= 0) close(held.fd);
    held.actions = nullptr;
  }
  return NEXT(posix_spawn_file_actions_destroy)(actions);
}

}  // namespace v4l2tape::preload
