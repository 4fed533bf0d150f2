#include "intercept/preload/libc.h"

#include <linux/limits.h>
#include <pthread.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"

namespace v4l2tape::preload {
namespace {

char session_folder[PATH_MAX / 4];
std::atomic<bool> session_read;
std::atomic<pid_t> own_pid;

// Reads the session folder before the program can change its environment. Wrappers also work if
// they are called before this constructor.
__attribute__((constructor)) void Start() {
  SessionFolder();
  own_pid = getpid();
  pthread_atfork(nullptr, nullptr, [] { own_pid = getpid(); });
}

constexpr uint64_t kPage = 4096;

[[gnu::noinline]] size_t ProbePages(uint64_t address, size_t size) {
  const KeepErrno keep;
  for (uint64_t page = address & ~(kPage - 1); page < address + size; page += kPage) {
    // Tests whether the page is readable. The kernel copies in the signal set before it rejects -1
    // as an invalid `how`, so the call gives EFAULT or EINVAL and changes nothing.
    Syscall(SYS_rt_sigprocmask, -1, page, nullptr, sizeof(uint64_t));
    if (errno == EFAULT) return page > address ? page - address : 0;
  }
  return size;
}

// Whether the range is in the stack, a little above the current frame. Most arguments are, and that
// part of the stack stays mapped, so the result of probing it is cached for each thread.
bool IsInCallersFrame(uintptr_t address, size_t size) {
  constexpr uintptr_t kFarthest = 8 * kPage;
  static thread_local uintptr_t low;
  static thread_local uintptr_t high;
  const uintptr_t here = AddressOf(__builtin_frame_address(0));
  const uintptr_t end = address + size;
  if (address < here || end - here > kFarthest) return false;
  if (low <= here && end <= high) return true;
  if (ProbePages(here, end - here) != end - here) return false;
  high = 0;  // Keep the cached range empty during the update, in case a signal handler reads it.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  low = here & ~(kPage - 1);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  high = (end + kPage - 1) & ~(kPage - 1);
  return true;
}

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

}  // namespace

size_t ReadableBytes(uint64_t address, size_t size) {
  if (size == 0 || address < kPage || address > UINTPTR_MAX - size) return 0;
  return IsInCallersFrame(address, size) ? size : ProbePages(address, size);
}

bool IsReadableText(const char* text) {
  static thread_local uintptr_t known_page = 1;
  const uintptr_t page = AddressOf(text) & ~(kPage - 1);
  if (page != known_page && ReadableBytes(AddressOf(text), 1) == 0) return false;
  known_page = page;
  return true;
}

#ifdef __clang__
__attribute__((no_builtin))
#else
__attribute__((optimize("no-tree-loop-distribute-patterns", "tree-vectorize")))
#endif
void CopyUnchecked(void* to, const void* from, size_t size) {
  auto* __restrict out = static_cast<char*>(to);
  const auto* __restrict in = static_cast<const char*>(from);
  for (size_t i = 0; i < size; ++i) out[i] = in[i];
}

const char* SessionFolder() {
  if (!session_read) ReadSession();
  return session_read && session_folder[0] != '\0' ? session_folder : nullptr;
}

bool OwnsMemory() { return own_pid == 0 || own_pid == getpid(); }

Identity WhoAmI() {
  static thread_local Identity known;
  if (known.pid != 0 && known.pid == static_cast<uint32_t>(own_pid)) return known;
  const Identity self{static_cast<uint32_t>(getpid()), static_cast<uint32_t>(gettid())};
  if (self.pid != static_cast<uint32_t>(own_pid)) return self;
  known.tid = self.tid;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  known.pid = self.pid;
  return self;
}

bool IsMediaDevice(uint32_t mode, uint64_t device, const char* path) {
  constexpr uint32_t kLowestDynamicMajor = 234;
  if (!S_ISCHR(mode)) return false;
  if (major(device) < kLowestDynamicMajor) return major(device) == wire::kV4l2Major;
  const KeepErrno keep;
  char link[64];
  char target[128] = {};
  snprintf(link, sizeof link, "/sys/dev/char/%u:%u/subsystem", major(device), minor(device));
  if (LIBC(readlink)(link, target, sizeof target - 1) > 0) {
    const char* name = strrchr(target, '/');
    return name != nullptr && strcmp(name, "/media") == 0;
  }
  return strncmp(path, "/dev/media", strlen("/dev/media")) == 0;
}

}  // namespace v4l2tape::preload
