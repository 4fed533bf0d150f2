#include "intercept/preload/kept_files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

// The inode number tells whether the descriptor has come to mean another file.
struct Kept {
  int fd;  // 0 if there is none.
  uint64_t inode;
};
Kept kept[4];
char installed_preload[kLongestKeptName + 1];

Kept& EntryOf(KeptFile file) { return kept[static_cast<int>(file)]; }

// Returns 0 if there is no such regular file.
uint64_t InodeAt(int directory, const char* path) {
  struct stat64 status;
  const int flags = *path == '\0' ? AT_EMPTY_PATH : 0;
  return LIBC(fstatat64)(directory, path, &status, flags) == 0 && S_ISREG(status.st_mode)
             ? status.st_ino
             : 0;
}

[[gnu::noinline]] void Keep(KeptFile file, const char* name, int access) {
  // Above the numbers that programs and shell scripts choose for themselves.
  constexpr int kLowestFd = 700;
  if (KeptFd(file) >= 0) return;
  const auto path = InSession(name);
  const long opened = Syscall(SYS_openat, AT_FDCWD, path.c_str(), access | O_CLOEXEC);
  if (opened < 0) return;
  long fd = Syscall(SYS_fcntl, opened, F_DUPFD, kLowestFd);
  if (fd < 0) fd = Syscall(SYS_fcntl, opened, F_DUPFD, STDERR_FILENO + 1);
  Syscall(SYS_close, opened);
  if (fd < 0) return;
  EntryOf(file) = {static_cast<int>(fd), InodeAt(static_cast<int>(fd), "")};
  if (file == KeptFile::kPreload)
    Syscall(SYS_readlinkat, AT_FDCWD, path.c_str(), installed_preload, kLongestKeptName);
}

auto InstalledMuslPreload() {
  Joined<kLongestKeptName + 1> path(installed_preload);
  for (const std::string_view end : {".so", "32"}) {
    if (std::string_view(path.c_str()).ends_with(end)) path.Cut(path.size() - end.size());
  }
  return Joined<kLongestKeptName + 1>(path.c_str(), wire::kMuslSuffix);
}

bool IsReadable(const char* path, KeptFile file) {
  return InodeAt(AT_FDCWD, path) == EntryOf(file).inode &&
         Syscall(SYS_faccessat, AT_FDCWD, path, R_OK) == 0;
}

}  // namespace

void KeepSessionFiles() {
  if (SessionFolder() == nullptr || !OwnsMemory()) return;
  const KeepErrno keep;
  Keep(KeptFile::kChannel, wire::kChannelInSession, O_RDWR);
  Keep(KeptFile::kPreload, wire::kOwnPreloadInSession, O_RDONLY);
  Keep(KeptFile::kLoader, wire::kLoaderInSession, O_RDONLY);
  Keep(KeptFile::kMuslPreload, wire::kPreloadInSession, O_RDONLY);
}

void InheritKeptFiles() {
  if (environ == nullptr || HasKeptFiles()) return;
  Joined<64> name("");
  WriteKeptFilesName(name);
  name.Cut(name.size() - 1);
  const char* rest = getenv(name.c_str());
  if (rest == nullptr) return;
  const auto next_number = [&] {
    const uint64_t number = NumberIn(rest);
    rest += strcspn(rest, ",");
    rest += *rest != '\0' ? 1 : 0;
    return number;
  };
  for (Kept& file : kept) {
    file.fd = static_cast<int>(next_number());
    file.inode = next_number();
  }
  Text(installed_preload, sizeof installed_preload) << rest;
}

bool HasKeptFiles() { return kept[0].fd != 0 || kept[1].fd != 0; }

int KeptFd(KeptFile file) {
  const KeepErrno keep;
  const auto [fd, inode] = EntryOf(file);
  return fd > 0 && inode != 0 && InodeAt(fd, "") == inode ? fd : -1;
}

bool NameKeptFile(KeptFile file, Text& path) {
  const KeepErrno keep;
  const auto for_musl = InstalledMuslPreload();
  const char* installed = file == KeptFile::kMuslPreload ? for_musl.c_str() : installed_preload;
  // The dynamic loader splits LD_PRELOAD at these characters.
  if (file != KeptFile::kLoader && installed[strcspn(installed, " :")] == '\0' &&
      EntryOf(file).inode != 0 && IsReadable(installed, file))
    return (path << installed).fits();
  const int fd = KeptFd(file);
  return fd >= 0 && IsReadable(PathOfFd(fd).c_str(), file) && (path << PathOfFd(fd).c_str()).fits();
}

bool IsNameOfKeptPreload(std::string_view entry) {
  const auto names = [&](KeptFile file, const char* installed) {
    const int fd = EntryOf(file).fd;
    return fd != 0 && (entry == installed || entry == PathOfFd(fd).c_str());
  };
  return names(KeptFile::kPreload, installed_preload) ||
         names(KeptFile::kMuslPreload, InstalledMuslPreload().c_str());
}

void WriteKeptFilesName(Text& entry) { entry << hooks::kSessionVariable << "_FILES="; }

void WriteKeptFilesEntry(Text& entry) {
  WriteKeptFilesName(entry);
  for (const Kept& file : kept) entry << file.fd << "," << file.inode << ",";
  entry << installed_preload;
}

}  // namespace v4l2tape::preload
