// The wrappers of exec, posix_spawn, system and popen. See launch.h.

#include <alloca.h>
#include <spawn.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>

#include "intercept/preload/launch.h"

namespace v4l2tape::preload {
namespace {

// Runs a libc function that starts a shell with `environ`, out of the reach of the other wrappers.
void WithShell(Callback<void()> real) {
  char** const own = environ;
  WithPreloadIn(own, [&](Words repaired) {
    if (repaired == own) return real();
    environ = const_cast<char**>(repaired);
    real();
    if (environ == repaired) environ = own;
  });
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
  return Launch({.path = path}, environment, [&](const char* loader, Words kept) {
    return NEXT(execve)(loader != nullptr ? loader : path, words, kept);
  });
}

WRAP(int, execvpe, (const char* name, Words words, Words environment)) {
  return Launch({.path = name, .search = true}, environment, [&](const char* loader, Words kept) {
    return NEXT(execvpe)(loader != nullptr ? loader : name, words, kept);
  });
}

WRAP(int, fexecve, (int fd, Words words, Words environment)) {
  return Launch({fd, ""}, environment, [&](const char* loader, Words kept) {
    return loader != nullptr ? NEXT(execve)(loader, words, kept) : NEXT(fexecve)(fd, words, kept);
  });
}

WRAP(int, execveat, (int directory, const char* path, Words words, Words environment, int flags)) {
  return Launch({directory, path}, environment, [&](const char* loader, Words kept) {
    return loader != nullptr ? NEXT(execve)(loader, words, kept)
                             : NEXT(execveat)(directory, path, words, kept, flags);
  });
}

WRAP(int, system, (const char* command)) {
  int status = -1;
  WithShell([&] { status = NEXT(system)(command); });
  return status;
}

WRAP(FILE*, popen, (const char* command, const char* mode)) {
  FILE* stream = nullptr;
  WithShell([&] { stream = NEXT(popen)(command, mode); });
  return stream;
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

#define WRAP_SPAWN(name, searches)                                                                 \
  WRAP(int, name,                                                                                  \
       (pid_t * pid, const char* path, const posix_spawn_file_actions_t* actions,                  \
        const posix_spawnattr_t* attributes, Words words, Words environment)) {                    \
    if (IsUnsupported(reinterpret_cast<void*>(NEXT(name)))) return ENOSYS;                         \
    return Launch({.path = path, .search = searches}, environment,                                 \
                  [&](const char* loader, Words kept) {                                            \
                    return NEXT(name)(pid, loader != nullptr ? loader : path, actions, attributes, \
                                      words, kept);                                                \
                  });                                                                              \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_EXECL(execl, Wrapexecve, environ)
WRAP_EXECL(execlp, Wrapexecvpe, environ)
WRAP_EXECL(execle, Wrapexecve, va_arg(list, Words))
WRAP_SPAWN(posix_spawn, false)
WRAP_SPAWN(posix_spawnp, true)
// Since glibc 2.39. Their first argument gets a descriptor, which is an int too.
WRAP_SPAWN(pidfd_spawn, false)
WRAP_SPAWN(pidfd_spawnp, true)

}  // namespace v4l2tape::preload
