#include "replay/preload/overlay.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>

#include <algorithm>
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
  return KernelStat(AT_FDCWD, path, &status, flags) == 0 ? status.st_mode : 0;
}

// Puts the path of `directory` in `out`, which has PATH_MAX bytes.
bool PathOf(int directory, char* out) {
  if (directory == AT_FDCWD) return Syscall(SYS_getcwd, out, PATH_MAX) > 0 && out[0] == '/';
  const long size =
      Syscall(SYS_readlinkat, AT_FDCWD, PathOfFd(directory).c_str(), out, PATH_MAX - 1);
  if (size > 0) out[size] = '\0';
  return size > 0 && out[0] == '/';
}

bool IsWithin(std::string_view path, std::string_view folder) {
  return path.starts_with(folder) && (path.size() == folder.size() || path[folder.size()] == '/');
}

// The file systems of the session folder, and of the real folders that have recorded files.
uint64_t overlaid_devices[4];
std::atomic<bool> devices_known;

[[gnu::noinline]] void FindOverlaidDevices() {
  const KeepErrno keep;
  size_t count = 0;
  for (const char* folder : {SessionFolder(), "/dev", "/sys", "/run/udev"}) {
    struct stat64 status;
    overlaid_devices[count++] = KernelStat(AT_FDCWD, folder, &status, 0) == 0 ? status.st_dev : 0;
  }
  devices_known = true;
}

}  // namespace

bool IsSafeForKernel(const char* path, bool follow) {
  if (path[0] == '/' || (path[0] == '.' && path[1] == '\0')) return true;
  return !follow && strchr(path, '/') == nullptr;
}

bool IsOrdinary(uint32_t mode, uint64_t device) {
  if (!devices_known) FindOverlaidDevices();
  return !S_ISCHR(mode) && !S_ISSOCK(mode) &&
         std::count(std::begin(overlaid_devices), std::end(overlaid_devices), device) == 0;
}

bool IsSessionDevice(uint64_t device) {
  if (!devices_known) FindOverlaidDevices();
  return device == overlaid_devices[0];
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

bool NodeOfSocket(uint32_t inode, char* node) {
  const KeepErrno keep;
  const auto name = InSession("names/", inode);
  const long size = Syscall(SYS_readlinkat, AT_FDCWD, name.c_str(), node, PATH_MAX - 1);
  if (size > 0) node[size] = '\0';
  return size > 0;
}

// Resolves a path one component at a time. It divides the scratch buffer in three: the path so far,
// after the session's root; room for one link's target; and, at the very end, the rest of the path.
class Lookup::Walk {
 public:
  Walk(Lookup& lookup, char* buffer, bool follow)
      : lookup_(lookup),
        path_(buffer, kPathRoom),
        target_(buffer + kPathRoom),
        rest_(buffer + Scratch::kSize - 1),
        follow_(follow) {
    *rest_ = '\0';
    path_ << SessionFolder() << kRoot;
    lookup.recorded_ = buffer;
    lookup.root_size_ = path_.size();
  }

  void Run(int directory, const char* path) {
    if (!Begin(directory, path)) return;
    while (*rest_ != '\0') {
      if (!S_ISDIR(mode_)) return real_depth_ > 0 ? EndAtRealFile() : EndAtMissingFile();
      rest_ += strspn(rest_, "/");
      const std::string_view name(rest_, strcspn(rest_, "/"));
      rest_ += name.size();
      if (name == "..") {
        GoUp();
      } else if (!name.empty() && name != "." && !Enter(name)) {
        return;
      }
    }
    real_depth_ > 0 ? EndAtRealFile() : EndAtRecordedFile();
  }

 private:
  static constexpr size_t kPathRoom = kLongestSessionFolder + 64 + PATH_MAX;

  const char* walked() const { return lookup_.apparent(); }

  bool Prepend(std::string_view text) {
    if (static_cast<size_t>(rest_ - (target_ + PATH_MAX)) < text.size()) return false;
    memmove(rest_ -= text.size(), text.data(), text.size());
    return true;
  }

  bool Begin(int directory, const char* path) {
    if (path[0] != '/' && !PathOf(directory, target_)) {
      // The folder is deeper than PATH_MAX, so only a link can lead from it to a recorded file.
      const long size = Syscall(SYS_readlinkat, directory, path, target_, PATH_MAX);
      return follow_ && size > 0 && target_[0] == '/' && Prepend({target_, target_ + size});
    }
    if (path[0] == '/') return Prepend(path);
    const char* inside = WithoutRoot(target_);
    // For a folder that is both recorded and real, the program is given the real one. So it has
    // reached this one by walking through the session folder, and must not be led out of that: it
    // may be deleting what it finds.
    if (inside != nullptr && (*inside == '\0' || (!IsHidden(inside) && S_ISDIR(ModeOf(inside, 0)))))
      return false;
    if (inside == nullptr && lookup_.FindsOrdinaryFile(directory, path, follow_)) return false;
    left_recorded_folder_ = inside != nullptr;
    return Prepend(path) && Prepend("/") && Prepend(inside != nullptr ? inside : target_);
  }

  void GoUp() {
    const char* slash = strrchr(walked(), '/');
    if (slash == nullptr) return;
    path_.Cut(slash - path_.c_str());
    left_recorded_folder_ |= real_depth_ == 0;
    real_depth_ -= real_depth_ > 0 ? 1 : 0;
  }

  // Returns false if the walk has ended.
  bool Enter(std::string_view name) {
    if (!(path_ << "/" << name).fits()) {
      if (recorded_links_ > 0) EndAtMissingFile();
      return false;
    }
    mode_ = real_depth_ == 0 ? ModeOf(path_.c_str(), AT_SYMLINK_NOFOLLOW) : 0;
    if (mode_ == 0) {
      if (recorded_links_ > 0 || IsHidden(walked())) {
        EndAtMissingFile();
        return false;
      }
      if (strcmp(walked(), "/proc") == 0) return EnterProc();
      ++real_depth_;
      mode_ = ModeOf(walked(), AT_SYMLINK_NOFOLLOW);
    }
    if (!S_ISLNK(mode_) || (!follow_ && *rest_ == '\0')) return true;
    const bool real = real_depth_ > 0;
    const long size =
        Syscall(SYS_readlinkat, AT_FDCWD, real ? walked() : path_.c_str(), target_, PATH_MAX);
    if (size > 0 && ++links_ <= kMaxLinks && Follow({target_, target_ + size})) {
      recorded_links_ += real ? 0 : 1;
      return true;
    }
    if (!real) EndAtMissingFile();
    return false;
  }

  // Only the kernel can follow the links under /proc. One of them may be the descriptor of a node
  // or of a recorded file.
  bool EnterProc() {
    ++real_depth_;
    path_ << rest_;
    rest_ += strlen(rest_);
    struct stat64 status;
    if (follow_ && KernelStat(AT_FDCWD, walked(), &status, 0) == 0) {
      const char* target = RecordedTargetOfProcLink(status);
      if (target != nullptr && ++links_ <= kMaxLinks && Follow(target)) return true;
    }
    EndAtRealFile();
    return false;
  }

  const char* RecordedTargetOfProcLink(const struct stat64& status) const {
    if (S_ISSOCK(status.st_mode)) return NodeOfSocket(status.st_ino, target_) ? target_ : nullptr;
    if (!IsSessionDevice(status.st_dev)) return nullptr;
    target_[std::max(Syscall(SYS_readlinkat, AT_FDCWD, walked(), target_, PATH_MAX - 1), 0L)] =
        '\0';
    const char* inside = WithoutRoot(target_);
    return inside != nullptr && *inside != '\0' ? inside : nullptr;
  }

  bool Follow(std::string_view target) {
    mode_ = S_IFDIR;
    path_.Cut(target[0] == '/' ? lookup_.root_size_ : strrchr(walked(), '/') - path_.c_str());
    real_depth_ = target[0] == '/' ? 0 : std::max(real_depth_ - 1, 0);
    return Prepend(target);
  }

  // The original path may pass through a folder that exists only in the recording, so the kernel
  // then gets the resolved path instead.
  void EndAtRealFile() {
    if (left_recorded_folder_ && (path_ << rest_).fits()) lookup_.actual_ = walked();
  }

  void EndAtMissingFile() {
    // The parent folder does not exist, so even O_CREAT fails on this path.
    Text(path_.c_str() + lookup_.root_size_, PATH_MAX) << "/../absent/absent";
    lookup_.kind_ = kRecorded;
    lookup_.actual_ = path_.c_str();
  }

  void EndAtRecordedFile() {
    if (*walked() == '\0') path_ << "/";
    if (S_ISDIR(mode_) && !IsHidden(walked()) && S_ISDIR(ModeOf(walked(), 0))) {
      if (recorded_links_ > 0 && !IsWithin(walked(), "/sys")) return EndAtMissingFile();
      lookup_.kind_ = kShared;
      lookup_.actual_ = walked();
      return;
    }
    lookup_.kind_ = S_ISREG(mode_) && (mode_ & S_ISVTX) != 0 ? kNode : kRecorded;
    lookup_.actual_ = path_.c_str();
  }

  Lookup& lookup_;
  Text path_;
  char* const target_;
  char* rest_;
  const bool follow_;
  mode_t mode_ = S_IFDIR;  // Of the path so far.
  int real_depth_ = 0;     // How many of its last components are not recorded.
  int links_ = 0;
  int recorded_links_ = 0;
  bool left_recorded_folder_ = false;
};

Lookup::Lookup(int directory, const char* path, bool follow) : actual_(path) {
  if (SessionFolder() == nullptr || !IsReadableText(path) || path[0] == '\0') return;
  const KeepErrno keep;
  if (IsSafeForKernel(path, follow) && FindsOrdinaryFile(directory, path, follow)) return;
  if (strlen(path) < PATH_MAX && scratch_.bytes() != nullptr)
    Walk(*this, scratch_.bytes(), follow).Run(directory, path);
}

bool Lookup::FindsOrdinaryFile(int directory, const char* path, bool follow) {
  struct stat64 status;
  ordinary_ = KernelStat(directory, path, &status, follow ? 0 : AT_SYMLINK_NOFOLLOW) == 0 &&
              IsOrdinary(status.st_mode, status.st_dev);
  return ordinary_;
}

}  // namespace v4l2tape::preload
