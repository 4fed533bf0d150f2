#include "intercept/preload/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"
#include "intercept/preload/memory.h"

namespace v4l2tape::preload {
namespace {

char session_folder[kLongestSessionFolder + 1];
std::atomic<bool> session_read;
std::atomic<bool> started;
const char* loaded_program;

// The kernel zeroes this page in the child of a fork, even of one that runs no fork handlers, as
// _Fork and a raw system call do. The child of a vfork shares the page, and so sees another pid.
// It is as large as the largest page of any processor.
struct alignas(64 << 10) {
  std::atomic<pid_t> pid;
} owner;

// Does nothing while `environ` is null, because a sanitizer's runtime can call wrappers before libc
// has set it. SessionFolder then tries again on the next call.
[[gnu::noinline]] void ReadSession() {
  if (environ == nullptr) return;
  const char* value = getenv(hooks::kSessionVariable);
  if (value != nullptr && strlen(value) < sizeof session_folder) {
    CopyUnchecked(session_folder, value, strlen(value));
  }
  session_read = true;
}

bool IsOwner(pid_t pid) {
  if (owner.pid == 0 && started) owner.pid = pid;
  return owner.pid == 0 || owner.pid == pid;
}

}  // namespace

void StartProcess() {
  const KeepErrno keep;
  SessionFolder();
  IsMemoryTracked();
  NoteFork();
  Syscall(SYS_madvise, &owner, getpagesize(), MADV_WIPEONFORK);
  started = true;
}

const char* SessionFolder() {
  if (!session_read) ReadSession();
  return session_read && session_folder[0] != '\0' ? session_folder : nullptr;
}

void* AttachChannel(const char* name, size_t size) {
  if (SessionFolder() == nullptr) return nullptr;
  const KeepErrno keep;
  const auto path = InSession(name);
  void* address = MAP_FAILED;
  char id[16] = {};
  if (const long fd = Syscall(SYS_openat, AT_FDCWD, path.c_str(), O_RDWR | O_CLOEXEC); fd >= 0) {
    address =
        LIBC(mmap64)(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, static_cast<int>(fd), 0);
    Syscall(SYS_close, fd);
  } else if (Syscall(SYS_readlinkat, AT_FDCWD, path.c_str(), id, sizeof id - 1) > 0 &&
             id[0] != '/') {
    address = shmat(static_cast<int>(NumberIn(id)), nullptr, 0);
  }
  return address == MAP_FAILED ? nullptr : address;
}

bool OwnsMemory() { return IsOwner(getpid()); }

void NoteFork() { owner.pid = getpid(); }

Identity WhoAmI() {
  static thread_local Identity known;
  if (known.pid != 0 && known.pid == static_cast<uint32_t>(owner.pid)) return known;
  const Identity self{static_cast<uint32_t>(getpid()), static_cast<uint32_t>(ThreadId())};
  if (!IsOwner(static_cast<pid_t>(self.pid))) return self;
  known.tid = self.tid;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  known.pid = self.pid;
  return self;
}

const char* LoadedProgram() { return loaded_program; }

void SetLoadedProgram(const char* path) { loaded_program = path; }

bool IsMediaDevice(uint32_t mode, uint64_t device, const char* path) {
  constexpr uint32_t kLowestDynamicMajor = 234;
  if (!S_ISCHR(mode)) return false;
  if (major(device) < kLowestDynamicMajor) return major(device) == wire::kV4l2Major;
  const KeepErrno keep;
  const Joined<64> link("/sys/dev/char/", major(device), ":", minor(device), "/subsystem");
  char target[128] = {};
  if (LIBC(readlinkat)(AT_FDCWD, link.c_str(), target, sizeof target - 1) > 0)
    return std::string_view(target).ends_with("/media");
  return std::string_view(path).starts_with("/dev/media");
}

}  // namespace v4l2tape::preload
