// The wrappers of the functions by which a program isolates itself. See isolation.h.

#include <sys/types.h>

#include "tracer/preload/isolation.h"

namespace v4l2tape::preload {

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are lists in parentheses.
#define WRAP_ISOLATING(name, parameters, arguments) \
  WRAP(int, name, parameters) {                     \
    BeforeIsolation();                              \
    return NEXT(name) arguments;                    \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_ISOLATING(chroot, (const char* path), (path))
WRAP_ISOLATING(pivot_root, (const char* root, const char* old), (root, old))
WRAP_ISOLATING(unshare, (int flags), (flags))
WRAP_ISOLATING(setns, (int fd, int type), (fd, type))
WRAP_ISOLATING(mount,
               (const char* source, const char* target, const char* type, unsigned long flags,
                const void* data),
               (source, target, type, flags, data))

namespace {

// Shells and others set the id that they already have.
void BeforeBecoming(uid_t user) {
  if (user != static_cast<uid_t>(-1) && user != getuid()) BeforeIsolation();
}

}  // namespace

WRAP(int, setuid, (uid_t user)) {
  BeforeBecoming(user);
  return NEXT(setuid)(user);
}

WRAP(int, setreuid, (uid_t real, uid_t effective)) {
  BeforeBecoming(real);
  return NEXT(setreuid)(real, effective);
}

WRAP(int, setresuid, (uid_t real, uid_t effective, uid_t saved)) {
  BeforeBecoming(real);
  return NEXT(setresuid)(real, effective, saved);
}

WRAP(int, prlimit64, (pid_t pid, int resource, const rlimit64* wanted, rlimit64* old)) {
  return resource == RLIMIT_AS ? SetLimit(pid, resource, wanted, old)
                               : NEXT(prlimit64)(pid, resource, wanted, old);
}

WRAP(int, setrlimit64, (int resource, const rlimit64* wanted)) {
  return resource == RLIMIT_AS ? SetLimit(0, resource, wanted, nullptr)
                               : NEXT(setrlimit64)(resource, wanted);
}

#ifdef __GLIBC__
WRAP(int, prlimit, (pid_t pid, int resource, const rlimit* wanted, rlimit* old)) {
  if (sizeof(rlimit) != sizeof(rlimit64)) return NEXT(prlimit)(pid, resource, wanted, old);
  return Wrapprlimit64(pid, resource, reinterpret_cast<const rlimit64*>(wanted),
                       reinterpret_cast<rlimit64*>(old));
}

WRAP(int, setrlimit, (int resource, const rlimit* wanted)) {
  if (resource != RLIMIT_AS || wanted == nullptr) return NEXT(setrlimit)(resource, wanted);
  const auto widen = [](rlim_t limit) { return limit == RLIM_INFINITY ? RLIM64_INFINITY : limit; };
  const rlimit64 wide{widen(wanted->rlim_cur), widen(wanted->rlim_max)};
  return SetLimit(0, resource, &wide, nullptr);
}
#endif

}  // namespace v4l2tape::preload
