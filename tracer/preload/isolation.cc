#include "tracer/preload/isolation.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>

#include "intercept/preload/kept_files.h"
#include "intercept/preload/memory.h"
#include "tracer/preload/attachment.h"
#include "tracer/preload/description.h"

namespace v4l2tape::preload {
namespace {

// The channel, and the preload with its tables of descriptors.
constexpr uint64_t kOwnAddressSpace = (sizeof(wire::RecordChannel) + (11 << 20)) >> 20 << 20;

// The kernel counts whole pages, of at least this size. So the rest marks a limit as raised, in
// case the program reads it and sets it again.
constexpr uint64_t kLimitStep = 4096;
constexpr uint64_t kRaised = 0x5a5;

long Isolate(const SystemCall& call) {
  BeforeIsolation();
  return call.Make();
}

long Prlimit(const SystemCall& call) {
  return SetLimit(call.Int(0), call.Int(1), call.Pointer<rlimit64>(2), call.Pointer<rlimit64>(3));
}

constexpr SystemCallHandler kIsolationHandlers[] = {
    {SYS_chroot, Isolate}, {SYS_pivot_root, Isolate}, {SYS_prlimit64, Prlimit}};

bool WillBePrivileged(const char* program) {
  struct stat64 status {};
  LIBC(fstatat64)(AT_FDCWD, program, &status, 0);
  const auto differ = [](long real, long effective, bool is_set, uint32_t owner) {
    return static_cast<uint32_t>(Syscall(real)) !=
           (is_set ? owner : static_cast<uint32_t>(Syscall(effective)));
  };
#ifdef SYS_getuid32
  constexpr long kIds[] = {SYS_getuid32, SYS_geteuid32, SYS_getgid32, SYS_getegid32};
#else
  constexpr long kIds[] = {SYS_getuid, SYS_geteuid, SYS_getgid, SYS_getegid};
#endif
  return differ(kIds[0], kIds[1], (status.st_mode & S_ISUID) != 0, status.st_uid) ||
         differ(kIds[2], kIds[3], (status.st_mode & S_ISGID) != 0, status.st_gid);
}

}  // namespace

void BeforeIsolation() {
  if (Channel() == nullptr || Channel()->closed != 0) return;
  IdentityInTrace();
  KeepSessionFiles();
  if (OwnsMemory()) KeepDescription();
}

int SetLimit(pid_t pid, int resource, const rlimit64* wanted, rlimit64* old) {
  rlimit64 raised{};
  if (resource == RLIMIT_AS && Channel() != nullptr &&
      ReadableBytes(AddressOf(wanted), sizeof *wanted) == sizeof *wanted &&
      Syscall(SYS_prlimit64, pid, resource, nullptr, &raised) == 0) {
    // Never past the present hard limit, which would need a privilege.
    const auto raise = [hard = raised.rlim_max](uint64_t limit) {
      if (limit >= hard || limit % kLimitStep == kRaised) return limit;
      const uint64_t added = kOwnAddressSpace + kRaised - limit % kLimitStep;
      return limit + std::min<uint64_t>(added, hard - limit);
    };
    if (wanted->rlim_cur <= wanted->rlim_max) {
      raised = {raise(wanted->rlim_cur), raise(wanted->rlim_max)};
      wanted = &raised;
    }
  }
  return static_cast<int>(Syscall(SYS_prlimit64, pid, resource, wanted, old));
}

std::span<const SystemCallHandler> IsolatingSystemCalls() { return kIsolationHandlers; }

wire::Obstacle ObstacleTo(const char* program, bool reachable) {
  if (!reachable) return wire::Obstacle::kPreloadUnreachable;
  if (WillBePrivileged(program)) return wire::Obstacle::kPrivileged;
  return CanPassOnChannel() ? wire::Obstacle::kNone : wire::Obstacle::kChannelUnreachable;
}

}  // namespace v4l2tape::preload
