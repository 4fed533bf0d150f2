// Macros and helpers for defining libc wrappers and for calling the functions that they wrap.
//
// Preload code runs inside other people's programs: before constructors, in signal handlers and
// between vfork and exec. It uses only libc, takes no locks, and leaves errno as the real call did.
// A plain call to open() or close() here would enter our own wrapper: use LIBC or Syscall. It may
// run on a stack of 16 KiB, so large buffers come from Scratch (memory.h), and text is built with
// Text (text.h) instead of snprintf.
//
// One build of a preload serves every glibc from 2.31: see libc_imports.txt. Another, with musl.h,
// serves musl.
//
// Files that are not named wrap_*.cc are also compiled into the loader of static programs, with
// V4L2_TAPE_LOADER defined. They can use only the part of libc that loader/small_libc.cc provides.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_

#include <dlfcn.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdarg>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "base/clock.h"

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and parameter lists.
// A function's name in libc's symbol table, as a string. In 32-bit musl, the functions that take a
// time have other names there. For each, the build defines SYMBOL_name as a comma and that string.
#define SYMBOL_OF(name) SYMBOL_OF_EXPANDED(name)
#define SYMBOL_OF_EXPANDED(name) SECOND_OF(SYMBOL_##name, #name, )
#define SECOND_OF(...) SECOND_OF_EXPANDED(__VA_ARGS__)
#define SECOND_OF_EXPANDED(first, second, ...) second

// Starts the definition of an exported function. The assembler name keeps it clear of the
// redirections and exception specifications in libc's headers.
#define WRAP(Result, name, parameters)               \
  extern "C" __attribute__((visibility("default")))  \
  Result Wrap##name parameters asm(SYMBOL_OF(name)); \
  Result Wrap##name parameters

// Starts the definition of a function that runs when the library is loaded. The build forbids any
// other constructor.
#define AT_LOAD(name)                                                                             \
  _Pragma("GCC diagnostic push") _Pragma("GCC diagnostic ignored \"-Wglobal-constructors\"") void \
  name();                                                                                         \
  __attribute__((constructor)) void Call##name() { name(); }                                      \
  _Pragma("GCC diagnostic pop") void name()

#ifdef V4L2_TAPE_LOADER
#define NEXT_AS(Type, name) static_cast<Type>(&::name)
#else
#define NEXT_AS(Type, name)                                          \
  [] {                                                               \
    static std::atomic<void*> cache;                                 \
    return reinterpret_cast<Type>(FindNext(SYMBOL_OF(name), cache)); \
  }()
#endif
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

// Looks up the next definition of a function, and stores and returns it. If this libc has none,
// that is a function that fails with ENOSYS, which IsUnsupported recognises.
void* LookUpNext(const char* name, std::atomic<void*>& cache);
bool IsUnsupported(void* function);

inline void* FindNext(const char* name, std::atomic<void*>& cache) {
  void* function = cache.load(std::memory_order_relaxed);
  return function != nullptr ? function : LookUpNext(name, cache);
}

// Like pthread_atfork.
void AfterFork(void (*in_child)());

// Makes a raw system call. Unlike libc's wrappers, this is not a thread cancellation point, and
// sanitizers do not check its arguments.
template <typename... Arguments>
long Syscall(long number, Arguments... arguments) {
  // Unused arguments are zero, so that checkers such as valgrind see no undefined values.
  const long all[6] = {(long)arguments...};
  return NEXT_AS(long (*)(long, ...), syscall)(number, all[0], all[1], all[2], all[3], all[4],
                                               all[5]);
}

inline pid_t ThreadId() { return static_cast<pid_t>(Syscall(SYS_gettid)); }

// The timespec of system calls such as nanosleep, futex and ppoll. In a 32-bit program, libc's may
// be wider.
struct KernelTimespec {
  constexpr explicit KernelTimespec(Nanos time = 0)
      : tv_sec(static_cast<long>(std::min<Nanos>(time / kSecond, LONG_MAX))),
        tv_nsec(static_cast<long>(time % kSecond)) {}

  long tv_sec;
  long tv_nsec;
};

// Sleeps on the real clock. A signal may end it early.
inline void SleepFor(Nanos time) {
  const KernelTimespec pause(time);
  Syscall(SYS_nanosleep, &pause, nullptr);
}

// The six arguments of a system call.
struct SystemCall {
  long number;
  long arguments[6];

  // For a wrapper of syscall(). `list` has the arguments after the number.
  static SystemCall From(long number, va_list list) {
    SystemCall call{number};
    for (long& argument : call.arguments) argument = va_arg(list, long);
    return call;
  }

  int Int(int i) const { return static_cast<int>(arguments[i]); }
  template <typename Target = char>
  Target* Pointer(int i) const {
    return reinterpret_cast<Target*>(arguments[i]);  // NOLINT(performance-no-int-to-ptr)
  }

  // A copy with one argument replaced.
  template <typename Value>
  SystemCall With(int i, Value value) const {
    SystemCall copy = *this;
    copy.arguments[i] = (long)value;
    return copy;
  }

  long Make() const {
    const long* a = arguments;
    return Syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
  }
};

struct SystemCallHandler {
  long number;
  long (*handle)(const SystemCall& call);
};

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

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_LIBC_H_
