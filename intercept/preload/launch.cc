#include "intercept/preload/launch.h"

#include <alloca.h>
#include <linux/limits.h>
#include <sys/stat.h>

#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"
#include "intercept/preload/kept_files.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"
#include "intercept/preload/trap.h"
#include "intercept/program_kind.h"

namespace v4l2tape::preload {
namespace {

// The best guess at a program whose file is not examined.
#ifdef __GLIBC__
constexpr ProgramKind kOwnKind = ProgramKind::kDynamic;
#else
constexpr ProgramKind kOwnKind = ProgramKind::kDynamicMusl;
#endif

bool IsExecutable(const char* path) {
  struct stat64 status;
  return LIBC(fstatat64)(AT_FDCWD, path, &status, 0) == 0 && S_ISREG(status.st_mode) &&
         Syscall(SYS_faccessat, AT_FDCWD, path, X_OK) == 0;
}

void WarnOfMissingLoader() {
  constexpr std::string_view kMessage =
      "v4l2-tape: a static program starts another where neither v4l2-tape's loader nor /proc can "
      "be reached, as in a chroot. It may be killed by SIGSYS; set V4L2_TAPE_TRAP=never for its "
      "parent\n";
  Syscall(SYS_write, STDERR_FILENO, kMessage.data(), kMessage.size());
}

// Writes a path of the program's file to `path`. Returns false if there is no such program.
bool Locate(const ProgramName& program, Text& path) {
  if (program.search && strchr(program.path, '/') == nullptr) {
    const char* folders = getenv("PATH");
    if (folders == nullptr) folders = "/bin:/usr/bin";
    for (size_t size = 0;; folders += size + 1) {
      size = strcspn(folders, ":");
      path.Cut(0);
      path << (size == 0 ? "." : std::string_view(folders, size)) << "/" << program.path;
      if (IsExecutable(path.c_str())) return true;
      if (folders[size] == '\0') return false;
    }
  }
  if (program.directory != AT_FDCWD && program.path[0] != '/') {
    // The descriptor may be closed by the exec, so use the path behind it.
    const auto link = PathOfFd(program.directory);
    path.Cut(std::max(Syscall(SYS_readlinkat, AT_FDCWD, link.c_str(), path.c_str(), PATH_MAX), 0L));
    if (Syscall(SYS_faccessat, AT_FDCWD, path.c_str(), F_OK) != 0) {
      path.Cut(0);
      path << link.c_str();
    }
    if (program.path[0] != '\0') path << "/";
  }
  return (path << program.path).fits() && IsExecutable(path.c_str());
}

}  // namespace

int Launch(const ProgramName& program, Words environment, Callback<int(const char*, Words)> real) {
  if (SessionFolder() == nullptr || !IsReadableText(program.path))
    return real(nullptr, environment);
  const auto link = InSession(wire::kLoaderInSession);
  // A loaded program may outlive the session. Its system calls are still trapped, and so would be
  // those of a static child, which therefore needs the loader.
  const char* loader = link.c_str();
  Joined<32> kept_loader("");
  if (const KeepErrno keep; LoadedProgram() != nullptr && !IsExecutable(loader)) {
    loader = "/proc/self/exe";
  } else if (HasKeptFiles() && !IsExecutable(loader) &&
             NameKeptFile(KeptFile::kLoader, kept_loader)) {
    loader = kept_loader.c_str();
  }
  char* variable = nullptr;
  ProgramKind kind = kOwnKind;
  {
    const KeepErrno keep;
    Scratch scratch;
    if (scratch.bytes() == nullptr) return real(nullptr, environment);
    Text path(scratch.bytes(), Scratch::kSize);
    if (Locate(program, path)) {
      errno = 0;
      kind = KindOfProgram(path.c_str(), environment,
                           [](auto... arguments) { return Syscall(arguments...); });
      // With no descriptor free the file cannot be examined. The loader will look for itself.
      const bool unknown = errno == EMFILE && IsTrapping();
      const bool loadable = (kind == ProgramKind::kStatic || unknown) && IsExecutable(loader);
      hooks::BeforeExec(path.c_str(), loadable || CanPassOnPreload(kind));
      if (kind == ProgramKind::kStatic && !loadable && IsTrapping()) WarnOfMissingLoader();
      if (loadable) {
        // A file that has no other path, such as a memfd, must stay open for the loader.
        if (std::string_view(path.c_str()).starts_with("/proc/self/fd/"))
          Syscall(SYS_fcntl, program.directory, F_SETFD, 0);
        const size_t room = path.size() + 64;
        Text(variable = static_cast<char*>(alloca(room)), room)
            << hooks::kSessionVariable << wire::kProgramSuffix << "=" << path.c_str();
      }
    }
  }
  int result = -1;
  WithEnvironment(kind, environment, variable, [&](Words variables) {
    result = real(variable != nullptr ? loader : nullptr, variables);
  });
  return result;
}

void WithPreloadIn(Words environment, Callback<void(Words)> real) {
  if (SessionFolder() == nullptr) return real(environment);
  WithEnvironment(kOwnKind, environment, nullptr, real);
}

}  // namespace v4l2tape::preload
