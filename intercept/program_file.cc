#include "intercept/program_file.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "base/file.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

// Reads a struct at `offset`. Bytes past the end of the file are zero.
template <typename Struct>
Struct StructAt(int fd, uint64_t offset) {
  Struct value{};
  const std::string bytes = ReadAt(fd, offset, sizeof value).value_or("");
  std::memcpy(&value, bytes.data(), bytes.size());
  return value;
}

template <typename Header, typename Segment, typename Section>
std::string ElfObstacle(int fd) {
  const auto header = StructAt<Header>(fd, 0);
  const auto names = StructAt<Section>(fd, header.e_shoff + header.e_shstrndx * sizeof(Section));
  const std::string sections =
      ReadAt(fd, names.sh_offset, std::min<size_t>(names.sh_size, 1 << 16)).value_or("");
  for (const char* mark : {".go.buildinfo", ".note.go.buildid", ".gopclntab"}) {
    if (sections.find(mark) != std::string::npos) {
      return "is a Go program, which makes its system calls without libc";
    }
  }
  for (size_t i = 0; i < header.e_phnum; ++i) {
    if (StructAt<Segment>(fd, header.e_phoff + i * sizeof(Segment)).p_type == PT_INTERP) return "";
  }
  return "is linked statically";
}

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
  std::string reason = PrivilegeObstacle(path, status);
  if (reason.empty() && start.starts_with(ELFMAG) && start.size() > EI_CLASS) {
    reason = start[EI_CLASS] == ELFCLASS64
                 ? ElfObstacle<Elf64_Ehdr, Elf64_Phdr, Elf64_Shdr>(file.get())
                 : ElfObstacle<Elf32_Ehdr, Elf32_Phdr, Elf32_Shdr>(file.get());
  }
  if (reason.empty()) return "";
  return absl::StrCat(Printable(path), " ", reason, ", so a preload cannot enter it");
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

std::string PreloadObstacle(const std::string& path) { return Obstacle(path, 4); }

}  // namespace v4l2tape
