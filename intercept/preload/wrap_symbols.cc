// The preload's dealings with the dynamic loader: its start, the search for the functions that it
// wraps, and the wrapper of dlsym.

#include <pthread.h>

#include <initializer_list>

#include "intercept/preload/libc.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

using Dlsym = void* (*)(void*, const char*);

__attribute__((constructor)) void Start() {
  StartProcess();
  pthread_atfork(nullptr, nullptr, NoteFork);
}

// The next definition of dlsym. dlsym cannot be used to find it, so start from libc's, whose
// version differs between releases and processors.
[[gnu::noinline]] Dlsym FindDlsym() {
  const KeepErrno keep;
  for (const char* version :
       {"GLIBC_2.34", "GLIBC_2.2.5", "GLIBC_2.17", "GLIBC_2.4", "GLIBC_2.0"}) {
    if (const auto libcs = reinterpret_cast<Dlsym>(dlvsym(RTLD_NEXT, "dlsym", version)))
      return reinterpret_cast<Dlsym>(libcs(RTLD_NEXT, "dlsym"));
  }
  return nullptr;
}

Dlsym NextDlsym() {
  static std::atomic<Dlsym> next;
  if (next == nullptr) next = FindDlsym();
  return next;
}

// If a search in `library` finds the very function that this preload wraps, returns the wrapper.
// If another library's wrapper lies between the two, that library may be the one that is asking,
// and must not be sent back to us.
[[gnu::noinline]] void* WrapperFor(void* library, const char* name) {
  static std::atomic<void*> own_library;
  const KeepErrno keep;
  Dl_info own{};
  if (SessionFolder() == nullptr || dladdr(reinterpret_cast<void*>(&Start), &own) == 0)
    return nullptr;
  if (own_library == nullptr) own_library = dlopen(own.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  void* wrapper = own_library != nullptr ? NextDlsym()(own_library, name) : nullptr;
  Dl_info found{};
  if (wrapper == nullptr || dladdr(wrapper, &found) == 0 || found.dli_fbase != own.dli_fbase)
    return nullptr;
  void* wrapped = NextDlsym()(RTLD_NEXT, name);
  return NextDlsym()(library, name) == wrapped ? wrapper : nullptr;
}

}  // namespace

[[gnu::noinline]] void* LookUpNext(const char* name, std::atomic<void*>& cache) {
  const KeepErrno keep;
  void* function = NextDlsym()(RTLD_NEXT, name);
  if (function == nullptr) {
    dlerror();  // The failure is not the program's.
    function = &cache;
  }
  cache.store(function, std::memory_order_relaxed);
  return function;
}

// ctypes, .NET and JNA open libc by name and look functions up in it, which skips every preload.
WRAP(void*, dlsym, (void* library, const char* name)) {
  if (library != RTLD_NEXT && library != RTLD_DEFAULT) {
    if (void* wrapper = WrapperFor(library, name)) return wrapper;
  }
  // dlsym searches from the library that its return address is in, so this must be a tail call.
  // GCC makes it one when it optimises.
#ifdef __clang__
  [[clang::musttail]]
#endif
  return NextDlsym()(library, name);
}

}  // namespace v4l2tape::preload
