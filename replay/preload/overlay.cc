#include "replay/preload/overlay.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstring>
#include <string_view>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {
namespace {

constexpr int kMaxLinks = 40;
constexpr std::string_view kRoot = "/root";

// The file's mode, or 0 if there is no such file.
mode_t ModeOf(const char* path, int flags) {
  struct stat64 status;
  return LIBC(fstatat64)(AT_FDCWD, path, &status, flags) == 0 ? status.st_mode : 0;
}

// Puts the path of `directory` in `out`, which has PATH_MAX bytes.
bool PathOf(int directory, char* out) {
  if (directory == AT_FDCWD) return Syscall(SYS_getcwd, out, PATH_MAX) > 0;
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", directory);
  const long size = Syscall(SYS_readlinkat, AT_FDCWD, link, out, PATH_MAX - 1);
  if (size > 0) out[size] = '\0';
  return size > 0 && out[0] == '/';
}

// Appends to a string in a buffer of PATH_MAX bytes.
bool Append(char* buffer, std::string_view text) {
  const size_t size = strlen(buffer);
  if (size + text.size() >= PATH_MAX) return false;
  memmove(buffer + size, text.data(), text.size());
  buffer[size + text.size()] = '\0';
  return true;
}

bool IsWithin(std::string_view path, std::string_view folder) {
  return path.starts_with(folder) && (path.size() == folder.size() || path[folder.size()] == '/');
}

// Returns true if the text of the path shows that it cannot reach a recorded file, as those are
// only under /dev, /sys and /run. Most paths then need no extra system call.
bool IsPlainlyElsewhere(const char* path) {
  if (*path != '/') return *path == '\0';
  const auto starts_with = [path](const char* start) {
    const char* at = path;
    while (*start != '\0' && *at++ == *start) ++start;
    return *start == '\0';
  };
  if (path[1] == '\0' || path[1] == '/' || path[1] == '.' || starts_with("/dev") ||
      starts_with("/sys") || starts_with("/run") || starts_with("/proc")) {
    return false;
  }
  for (const char* dot = path; (dot = strchr(dot, '.')) != nullptr;) {
    if (*++dot == '.') return false;
  }
  return !starts_with(SessionFolder());
}

}  // namespace

bool NeedsNoLookup(const char* path) {
  return SessionFolder() == nullptr || !IsReadableText(path) || IsPlainlyElsewhere(path);
}

bool IsHidden(const char* path) {
  const std::string_view text = path;
  for (const std::string_view stem : {"/dev/video", "/dev/vbi", "/dev/radio", "/dev/swradio",
                                      "/dev/v4l-subdev", "/dev/v4l-touch", "/dev/media"}) {
    if (text.starts_with(stem) && path[stem.size()] >= '0' && path[stem.size()] <= '9') return true;
  }
  return IsWithin(text, "/dev/v4l") || IsWithin(text, "/sys/bus/media") ||
         text.starts_with("/sys/dev/char/81:") ||
         (text.starts_with("/sys/") && strstr(path, "/video4linux") != nullptr);
}

const char* WithoutRoot(const char* path) {
  const char* folder = SessionFolder();
  if (folder == nullptr || !IsWithin(path, folder)) return nullptr;
  path += strlen(folder);
  return IsWithin(path, kRoot) ? path + kRoot.size() : nullptr;
}

bool NodeBehind(const char* link, char* node) {
  const std::string_view text = link;
  if (!text.starts_with("/proc/") && !text.starts_with("/dev/fd/") && !text.starts_with("/dev/std"))
    return false;
  const KeepErrno keep;
  struct stat64 status;
  if (LIBC(fstatat64)(AT_FDCWD, link, &status, 0) != 0 || !S_ISSOCK(status.st_mode)) return false;
  char name[PATH_MAX / 2];
  snprintf(name, sizeof name, "%s/names/%u", SessionFolder(), static_cast<unsigned>(status.st_ino));
  const long size = Syscall(SYS_readlinkat, AT_FDCWD, name, node, PATH_MAX - 1);
  if (size > 0) node[size] = '\0';
  return size > 0;
}

HandleFile::HandleFile(unsigned handle) {
  snprintf(path, sizeof path, "%s/handles/%u", SessionFolder(), handle);
}

Lookup::Lookup(int directory, const char* path, bool follow) : actual_(path) {
  if (NeedsNoLookup(path)) return;
  const KeepErrno keep;
  char whole[PATH_MAX];
  whole[0] = '\0';
  if (*path != '/' && !(PathOf(directory, whole) && Append(whole, "/"))) return;
  if (!Append(whole, path)) return;
  if (follow) NodeBehind(whole, whole);
  const char* inside = WithoutRoot(whole);
  if (inside != nullptr) memmove(whole, inside, strlen(inside) + 1);
  root_size_ = snprintf(buffer_, sizeof buffer_, "%s%.*s", SessionFolder(),
                        static_cast<int>(kRoot.size()), kRoot.data());
  Walk(whole, follow, inside != nullptr);
}

void Lookup::ResolveToMissing() {
  kind_ = kRecorded;
  buffer_[root_size_] = '\0';
  // The parent folder does not exist, so even O_CREAT fails on this path.
  Append(buffer_, "/../absent/absent");
  actual_ = buffer_;
}

// Resolves a path one component at a time within the recorded tree. `rest` is a buffer of PATH_MAX
// bytes that holds the part of the path still to resolve.
void Lookup::Walk(char* rest, bool follow, bool began_inside) {
  char* const walked = buffer_ + root_size_;
  int links = 0;
  mode_t mode = S_IFDIR;
  const char* next = rest;
  while (*next != '\0') {
    if (!S_ISDIR(mode)) return ResolveToMissing();
    next += strspn(next, "/");
    const std::string_view name(next, strcspn(next, "/"));
    next += name.size();
    if (name.empty() || name == ".") continue;
    if (name == "..") {
      if (char* slash = strrchr(walked, '/')) *slash = '\0';
      continue;
    }
    if (!Append(buffer_, "/") || !Append(buffer_, name)) return ResolveToMissing();
    mode = ModeOf(buffer_, AT_SYMLINK_NOFOLLOW);
    if (mode == 0) {
      if (links > 0 || IsHidden(walked) || !Append(buffer_, next)) return ResolveToMissing();
      // The file is not recorded. The original path may pass through a folder that exists only in
      // the recording, so give the kernel the resolved path instead.
      if (began_inside || strstr(rest, "..") != nullptr) actual_ = walked;
      return;
    }
    if (!S_ISLNK(mode) || (!follow && *next == '\0')) continue;
    char target[PATH_MAX];
    const long size = Syscall(SYS_readlinkat, AT_FDCWD, buffer_, target, sizeof target - 1);
    if (size <= 0 || ++links > kMaxLinks) return ResolveToMissing();
    target[size] = '\0';
    if (!Append(target, next)) return ResolveToMissing();
    *(target[0] == '/' ? walked : strrchr(walked, '/')) = '\0';
    rest[0] = '\0';
    Append(rest, target);
    next = rest;
    mode = S_IFDIR;
  }
  if (*walked == '\0') Append(buffer_, "/");
  if (S_ISDIR(mode) && !IsHidden(walked) && S_ISDIR(ModeOf(walked, 0))) {
    if (links > 0 && !IsWithin(walked, "/sys")) return ResolveToMissing();
    kind_ = kShared;
    actual_ = walked;
    return;
  }
  kind_ = S_ISREG(mode) && (mode & S_ISVTX) != 0 ? kNode : kRecorded;
  actual_ = buffer_;
}

}  // namespace v4l2tape::preload
