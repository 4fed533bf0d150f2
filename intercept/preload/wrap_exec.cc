// The wrappers of exec and posix_spawn. They put LD_PRELOAD and the session variable back into a
// child's environment if the parent has replaced it, as `env -i` does.

#include <alloca.h>
#include <spawn.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "intercept/preload/hooks.h"

namespace v4l2tape::preload {
namespace {

using Words = char* const*;

// Returns the value if `entry` has the form "name=value", or else null.
const char* ValueOf(const char* entry, const char* name) {
  const size_t length = strlen(name);
  return strncmp(entry, name, length) == 0 && entry[length] == '=' ? entry + length + 1 : nullptr;
}

// Calls `real` with an environment that loads this preload. It allocates only on the stack, because
// the caller may be the child of a vfork.
int Launch(const char* program, Words environment, Callback<int(Words)> real) {
  const char* folder = SessionFolder();
  if (folder == nullptr) return real(environment);
  hooks::BeforeExec(program);

  size_t count = 0;
  while (environment != nullptr && environment[count] != nullptr) ++count;
  auto** kept = static_cast<char**>(alloca((count + 3) * sizeof(char*)));
  size_t size = 0;
  const char* preloads = "";
  bool has_session = false;
  for (size_t i = 0; i < count; ++i) {
    has_session |= ValueOf(environment[i], hooks::kSessionVariable) != nullptr;
    if (const char* value = ValueOf(environment[i], "LD_PRELOAD")) {
      preloads = value;
    } else {
      kept[size++] = environment[i];
    }
  }
  const size_t room = strlen(folder) + strlen(preloads) + 64;
  auto* ours = static_cast<char*>(alloca(room));
  const size_t length = snprintf(ours, room, "%s/%s", folder, wire::kPreloadInSession);
  const char* found = strstr(preloads, ours);
  // This preload must be first in LD_PRELOAD, unless a nested v4l2-tape has put its own first.
  const bool in_place =
      found == preloads || (found != nullptr && strstr(preloads, wire::kPreloadInSession) < found);
  if (in_place && has_session) return real(environment);

  kept[size] = static_cast<char*>(alloca(room + length));
  snprintf(kept[size++], room + length, "LD_PRELOAD=%s%s%s", in_place ? "" : ours,
           in_place || *preloads == '\0' ? "" : ":", preloads);
  if (!has_session) {
    kept[size] = static_cast<char*>(alloca(room));
    snprintf(kept[size++], room, "%s=%s", hooks::kSessionVariable, folder);
  }
  kept[size] = nullptr;
  return real(kept);
}

// Collects the arguments of execl, execlp or execle into an array, and passes it to `run`. Leaves
// `list` just after the terminating null, where execle has its environment.
int WithArguments(const char* first, va_list* list, Callback<int(Words)> run) {
  va_list counter;
  va_copy(counter, *list);
  size_t count = 1;
  for (const char* word = first; word != nullptr; word = va_arg(counter, const char*)) ++count;
  va_end(counter);
  auto** words = static_cast<char**>(alloca(count * sizeof(char*)));
  words[0] = const_cast<char*>(first);
  for (size_t i = 1; i < count; ++i) words[i] = va_arg(*list, char*);
  return run(words);
}

}  // namespace

WRAP(int, execve, (const char* path, Words words, Words environment)) {
  return Launch(path, environment, [&](Words kept) { return NEXT(execve)(path, words, kept); });
}

WRAP(int, execvpe, (const char* name, Words words, Words environment)) {
  return Launch(name, environment, [&](Words kept) { return NEXT(execvpe)(name, words, kept); });
}

WRAP(int, fexecve, (int fd, Words words, Words environment)) {
  return Launch("", environment, [&](Words kept) { return NEXT(fexecve)(fd, words, kept); });
}

WRAP(int, execv, (const char* path, Words words)) { return Wrapexecve(path, words, environ); }

WRAP(int, execvp, (const char* name, Words words)) { return Wrapexecvpe(name, words, environ); }

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_EXECL(name, function, environment)                                         \
  WRAP(int, name, (const char* path, const char* first, ...)) {                         \
    va_list list;                                                                       \
    va_start(list, first);                                                              \
    const int result = WithArguments(                                                   \
        first, &list, [&](Words words) { return function(path, words, environment); }); \
    va_end(list);                                                                       \
    return result;                                                                      \
  }

#define WRAP_SPAWN(name)                                                          \
  WRAP(int, name,                                                                 \
       (pid_t * pid, const char* path, const posix_spawn_file_actions_t* actions, \
        const posix_spawnattr_t* attributes, Words words, Words environment)) {   \
    return Launch(path, environment, [&](Words kept) {                            \
      return NEXT(name)(pid, path, actions, attributes, words, kept);             \
    });                                                                           \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_EXECL(execl, Wrapexecve, environ)
WRAP_EXECL(execlp, Wrapexecvpe, environ)
WRAP_EXECL(execle, Wrapexecve, va_arg(list, Words))
WRAP_SPAWN(posix_spawn)
WRAP_SPAWN(posix_spawnp)

}  // namespace v4l2tape::preload
