#include "intercept/program_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <set>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "base/file.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr const char* kEnteredPrograms =
    kMainMachine == EM_X86_64
        ? "x86-64 programs with glibc or musl, and 32-bit x86 programs with glibc"
    : kMainMachine == EM_AARCH64
        ? "arm64 programs with glibc or musl, and armhf programs with glibc"
        : "armhf programs with glibc or musl";
constexpr const char* kCaughtPrograms = kMainMachine == EM_X86_64    ? "if it is an x86-64 program"
                                        : kMainMachine == EM_AARCH64 ? "if it is an arm64 program"
                                                                     : "on 64-bit processors";

std::string PrivilegeObstacle(const std::string& path, const struct stat& status) {
  if ((status.st_mode & S_ISUID) != 0 && status.st_uid != getuid()) return "is setuid";
  if ((status.st_mode & S_ISGID) != 0 && status.st_gid != getgid()) return "is setgid";
  if (getuid() != 0 && getxattr(path.c_str(), "security.capability", nullptr, 0) > 0) {
    return "has file capabilities";
  }
  return "";
}

std::string Obstacle(const std::string& path, int interpreters_left) {
  struct stat status;
  if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return "";
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  const std::string start = ReadAt(file.get(), 0, 256).value_or("");
  if (start.starts_with("#!")) {
    std::string interpreter;
    std::istringstream(start.substr(2)) >> interpreter;
    return interpreters_left > 0 ? Obstacle(interpreter, interpreters_left - 1) : "";
  }
  const std::string reason = PrivilegeObstacle(path, status);
  if (!reason.empty())
    return absl::StrCat(Printable(path), " ", reason, ", so a preload cannot enter it");
  switch (KindOf(path)) {
    case ProgramKind::kForeignDynamic:
      return absl::StrCat(Printable(path),
                          " is for another processor or libc, so a preload cannot enter it. This "
                          "v4l2-tape enters ",
                          kEnteredPrograms);
    case ProgramKind::kExcludedStatic:
      return absl::StrCat(
          Printable(path),
          " is linked statically, and its calls are caught only if it is not setuid or "
          "setgid, and V4L2_TAPE_TRAP is not never");
    case ProgramKind::kForeignStatic:
      return absl::StrCat(Printable(path), " is linked statically, and its calls are caught only ",
                          kCaughtPrograms);
    default:
      return "";
  }
}

}  // namespace

absl::StatusOr<std::string> FindProgram(const std::string& name) {
  std::vector<std::string> candidates = {name};
  if (name.find('/') == std::string::npos) {
    const char* search = getenv("PATH");
    candidates = absl::StrSplit(search != nullptr ? search : "/bin:/usr/bin", ':');
    for (std::string& path : candidates) path = absl::StrCat(path.empty() ? "." : path, "/", name);
  }
  absl::Status failure = absl::NotFoundError(Printable(name) + ": command not found");
  for (const std::string& path : candidates) {
    struct stat status;
    if (name.empty() || stat(path.c_str(), &status) != 0) continue;
    if (S_ISREG(status.st_mode) && access(path.c_str(), X_OK) == 0) return path;
    failure = absl::PermissionDeniedError(Printable(path) + " is not an executable file");
  }
  return failure;
}

ProgramKind KindOf(const std::string& path) {
  return KindOfProgram(path.c_str(), environ,
                       [](auto... arguments) { return syscall(arguments...); });
}

std::vector<std::string> ObstaclesOf(const std::vector<std::string>& names) {
  std::set<std::string> obstacles;
  for (const std::string& name : names)
    obstacles.insert(Obstacle(FindProgram(name).value_or(""), 4));
  obstacles.erase("");
  return {obstacles.begin(), obstacles.end()};
}

}  // namespace v4l2tape
