// Starts v4l2-tape, or its fuzzer, on any system. In a package it has the place of each of them.
//
// They are dynamic programs, because they run under their own preloads, and so need a glibc as new
// as the one that they were built with. If the system has one, this executes the program as usual.
// If it has an older one, or none, this executes it with the package's own.
//
// It is static, has no libc, and must have no data that needs relocating.

#include <alloca.h>
#include <asm/unistd.h>
#include <fcntl.h>
#include <linux/limits.h>

#include <string_view>

#include "intercept/launcher/layout.h"
#include "intercept/loader/raw_call.h"
#include "intercept/preload/text.h"

namespace v4l2tape::launcher {
namespace {

using preload::Joined;
using preload::Text;
using Path = Joined<PATH_MAX + 64>;

template <typename... Arguments>
long Call(long number, Arguments... arguments) {
  return RawCall(number, (long)arguments...);
}

[[noreturn]] void Fail(const char* what, const char* path, long error) {
  constexpr int kOwnFailure = 125;
  const Joined<PATH_MAX + 256> message("v4l2-tape: ", what, path, " (errno ", -error, ")\n");
  Call(__NR_write, 2, message.c_str(), message.size());
  Call(__NR_exit_group, kOwnFailure);
  __builtin_unreachable();
}

// N if the system has glibc 2.N; 0 if it is older than 2.33, whose loader was the first to name its
// version; -1 if there is none.
int SystemGlibcVersion() {
  static char bytes[1 << 20];
  const long fd = Call(__NR_openat, AT_FDCWD, kSystemLoader, O_RDONLY);
  if (fd < 0) return -1;
  const long size = Call(__NR_read, fd, bytes, sizeof bytes - 1);
  Call(__NR_close, fd);
  const std::string_view file(bytes, size < 0 ? 0 : size);
  const std::string_view words = "release version 2.";
  if (const size_t at = file.find(words); at != std::string_view::npos)
    return static_cast<int>(preload::NumberIn(bytes + at + words.size()));
  // Alpine's gcompat puts a program of its own at that path.
  return file.find("GLIBC_PRIVATE") != std::string_view::npos ? 0 : -1;
}

// With no glibc on the system, the libraries in LD_PRELOAD are for another libc, except those of an
// outer v4l2-tape. This writes those to `ours`, and renames the variable in `entry`.
void HidePreloads(char*& entry, Text& ours, Text& renamed) {
  const char* rest = strchr(entry, '=') + 1;
  entry = (renamed << kPreloadsVariable << "=" << rest).c_str();
  while (*rest != '\0') {
    const std::string_view library(rest, strcspn(rest, ": "));
    rest += library.size() + (rest[library.size()] != '\0' ? 1 : 0);
    if (library.find("/libv4l2-tape") != std::string_view::npos) ours << library << ":";
  }
}

[[noreturn]] void Execute(const char* path, const char* const* words, char** environment) {
  Fail("cannot run ", path, Call(__NR_execve, path, words, environment));
}

}  // namespace

// `stack` has the number of arguments, the arguments and the environment.
extern "C" [[gnu::used, noreturn]] void Launch(long* stack) {
  const size_t count = stack[0];
  char** const arguments = reinterpret_cast<char**>(stack + 1);
  char** const environment = arguments + count + 1;

  Path folder("");
  const long size = Call(__NR_readlinkat, AT_FDCWD, "/proc/self/exe", folder.c_str(), PATH_MAX);
  if (size < 0) Fail("is /proc mounted? Cannot read ", "/proc/self/exe", size);
  folder.Cut(size);
  const Joined<NAME_MAX + 1> name(strrchr(folder.c_str(), '/') + 1);
  folder.Cut(size - name.size());
  if (std::string_view(folder.c_str()).ends_with("/bin/")) folder << "../lib/v4l2-tape/";
  const Path program(folder.c_str(), kPrograms, "/", name.c_str());
  const int version = SystemGlibcVersion();
  if (version >= __GLIBC_MINOR__) Execute(program.c_str(), arguments, environment);

  const char* preloads = "";
  for (char** entry = environment; version < 0 && *entry != nullptr; ++entry) {
    if (!std::string_view(*entry).starts_with("LD_PRELOAD=")) continue;
    const size_t room = strlen(*entry) + sizeof kPreloadsVariable;
    Text ours(static_cast<char*>(alloca(room)), room);
    Text renamed(static_cast<char*>(alloca(room)), room);
    HidePreloads(*entry, ours, renamed);
    preloads = ours.c_str();
  }
  const Path loader((folder << kGlibc).c_str(), "/v4l2-tape");
  auto** words = static_cast<const char**>(alloca((count + 9) * sizeof(char*)));
  size_t used = 0;
  const auto add = [&](auto... more) { ((words[used++] = more), ...); };
  add(loader.c_str(), "--library-path", folder.c_str(), "--preload", preloads);
  add("--argv0", count > 0 ? arguments[0] : name.c_str(), program.c_str());
  for (size_t i = 1; i < count; ++i) add(arguments[i]);
  add(nullptr);
  Execute(loader.c_str(), words, environment);
}

#if defined(__x86_64__)
asm(".globl _start\n_start: mov %rsp, %rdi\ncall Launch");
#elif defined(__aarch64__)
asm(".globl _start\n_start: mov x0, sp\nbl Launch");
#else
asm(".globl _start\n.type _start, %function\n_start: mov r0, sp\nbl Launch");
#endif

}  // namespace v4l2tape::launcher

#ifdef __arm__
// libgcc's division calls this for a divisor of zero, and its own version needs libc.
extern "C" [[gnu::used]] void __aeabi_ldiv0() { __builtin_trap(); }
#endif
