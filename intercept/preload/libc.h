// Macros and helpers for defining libc wrappers and for calling the functions that they wrap.
//
// Preload code runs inside other people's programs: before constructors, in signal handlers and
// between vfork and exec. It uses only libc, takes no locks, and leaves errno as the real call did.
// A plain call to open() or close() here would enter our own wrapper: use NEXT or Syscall.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_

#include <dlfcn.h>
#include <sys/syscall.h>

#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <type_traits>

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and parameter lists.
// Starts the definition of an exported function. The assembler name keeps it clear of the
// redirections and exception specifications in libc's headers.
#define WRAP(Result, name, parameters)                                                       \
  extern "C" __attribute__((visibility("default"))) Result Wrap##name parameters asm(#name); \
  Result Wrap##name parameters

#define NEXT_AS(Type, name)                                \
  [] {                                                     \
    static std::atomic<void*> cache;                       \
    return reinterpret_cast<Type>(FindNext(#name, cache)); \
  }()
// NOLINTEND(bugprone-macro-parentheses)

// The next definition (RTLD_NEXT) of a function that the calling file wraps with WRAP.
#define NEXT(name) NEXT_AS(decltype(&Wrap##name), name)

// The next definition (RTLD_NEXT) of a function that libc's headers declare.
#define LIBC(name) NEXT_AS(decltype(&::name), name)

namespace v4l2tape::preload {

// Restores errno at the end of the scope.
class KeepErrno {
 public:
  KeepErrno() = default;
  KeepErrno(const KeepErrno&) = delete;
  ~KeepErrno() { errno = saved_; }

 private:
  int saved_ = errno;
};

inline int Fail(int error) {
  errno = error;
  return -1;
}

// Rare paths are kept out of line, here and elsewhere, so that the common ones need no stack frame.
[[gnu::noinline]] inline void* LookUpNext(const char* name, std::atomic<void*>& cache) {
  const KeepErrno keep;
  void* function = dlsym(RTLD_NEXT, name);
  cache.store(function, std::memory_order_relaxed);
  return function;
}

inline void* FindNext(const char* name, std::atomic<void*>& cache) {
  void* function = cache.load(std::memory_order_relaxed);
  return function != nullptr ? function : LookUpNext(name, cache);
}

// Makes a raw system call. Unlike libc's wrappers, this is not a thread cancellation point, and
// sanitizers do not check its arguments.
template <typename... Arguments>
long Syscall(long number, Arguments... arguments) {
  return NEXT_AS(long (*)(long, ...), syscall)(number, (long)arguments...);
}

// A non-owning reference to a lambda, like absl::FunctionRef. The lambda must outlive it.
template <typename Signature>
class Callback;

template <typename Result, typename... Arguments>
class Callback<Result(Arguments...)> {
 public:
  template <typename Lambda>
  Callback(const Lambda& lambda)  // NOLINT(google-explicit-constructor)
      : lambda_(&lambda), call_([](const void* object, Arguments... arguments) -> Result {
          return (*static_cast<const Lambda*>(object))(arguments...);
        }) {}

  Result operator()(Arguments... arguments) const { return call_(lambda_, arguments...); }

 private:
  const void* lambda_;
  Result (*call_)(const void*, Arguments...);
};

inline uint64_t AddressOf(const void* pointer) { return reinterpret_cast<uintptr_t>(pointer); }

inline char* PointerTo(uint64_t address) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): addresses cross the channel as integers.
  return reinterpret_cast<char*>(static_cast<uintptr_t>(address));
}

// How many bytes from `address` on can be read without a fault, up to `size`.
size_t ReadableBytes(uint64_t address, size_t size);

// Whether the first byte of `text` is readable. Each thread caches the last readable page, and
// assumes that it is still mapped.
bool IsReadableText(const char* text);

// A memcpy that sanitizers do not intercept. Copying a call's argument may read past the end of the
// object that the program passed.
void CopyUnchecked(void* to, const void* from, size_t size);

// The session folder (intercept/session.h) named in the environment, or null if there is none.
const char* SessionFolder();

// False in the child of a vfork, which shares its parent's memory and must not modify it.
bool OwnsMemory();

struct Identity {
  uint32_t pid = 0;
  uint32_t tid = 0;
};

// The caller's process and thread ids, cached to avoid system calls. The child of a vfork may get
// the ids of its parent thread, which is suspended meanwhile.
Identity WhoAmI();

// True for a V4L2 or media controller node.
bool IsMediaDevice(uint32_t mode, uint64_t device, const char* path);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_
