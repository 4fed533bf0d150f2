// The preload's start, the search for the functions that it wraps, and the wrapper of dlsym.

#include <sys/stat.h>

#include <string_view>

#include "intercept/preload/libc.h"
#include "intercept/preload/linked_objects.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

AT_LOAD(Start) {
  NoteInitialObjects();
  StartProcess();
  AfterFork(NoteFork);
}

// Takes the place of a function that this libc lacks. A program can reach its wrapper only by
// asking whether there is such a function, and is then ready for ENOSYS.
long Unsupported() { return Fail(ENOSYS); }

// Before 2.33, glibc has fstatat only in a form that also takes the version of struct stat.
template <bool kWide>
int StatWithVersion(int directory, const char* path, void* status, int flags) {
#if defined(__x86_64__)
  constexpr int kVersion = 1;
#else
  constexpr int kVersion = sizeof(void*) == 8 ? 0 : 3;
#endif
  using Function = int (*)(int, int, const char*, void*, int);
  const Function next = kWide ? NEXT_AS(Function, __fxstatat64) : NEXT_AS(Function, __fxstatat);
  return next(kVersion, directory, path, status, flags);
}

void* SubstituteFor(std::string_view name) {
  if (name == "fstatat") return reinterpret_cast<void*>(&StatWithVersion<false>);
  if (name == "fstatat64") return reinterpret_cast<void*>(&StatWithVersion<true>);
  return reinterpret_cast<void*>(&Unsupported);
}

}  // namespace

[[gnu::noinline]] void* LookUpNext(const char* name, std::atomic<void*>& cache) {
  const KeepErrno keep;
  void* function = NextDefinition(name).address;
  if (function == nullptr) function = SubstituteFor(name);
  cache.store(function, std::memory_order_relaxed);
  return function;
}

bool IsUnsupported(void* function) { return function == reinterpret_cast<void*>(&Unsupported); }

void AfterFork(void (*in_child)()) {
  using Register = int (*)(void (*)(), void (*)(), void (*)(), void*);
#ifdef __GLIBC__  // Its pthread_atfork is in a static library.
  NEXT_AS(Register, __register_atfork)(nullptr, nullptr, in_child, nullptr);
#else
  NEXT_AS(Register, pthread_atfork)(nullptr, nullptr, in_child, nullptr);
#endif
}

// ctypes, .NET and JNA open libc by name and look functions up in it, which skips every preload. So
// if a search in `library` finds the very function that this preload wraps, this returns the
// wrapper. If another library's wrapper lies between the two, that library may be the one that is
// asking, and must not be sent back to us.
WRAP(void*, dlsym, (void* library, const char* name)) {
  if (library != RTLD_NEXT && library != RTLD_DEFAULT && SessionFolder() != nullptr) {
    if (void* wrapper = OwnDefinition(name)) {
      void* found = NEXT(dlsym)(library, name);
      return found != nullptr && found == NextDefinition(name).address ? wrapper : found;
    }
  }
  // dlsym searches from the library that its return address is in, so this must be a tail call.
  [[clang::musttail]] return NEXT(dlsym)(library, name);
}

}  // namespace v4l2tape::preload
