#include "replay/server/node_guard.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <iterator>

#include "absl/strings/match.h"
#include "base/file.h"

namespace v4l2tape {

bool KernelMayHaveNodes(const std::string& proc) {
  if (access((proc + "/modules").c_str(), F_OK) == 0 || errno != ENOENT) return true;
  const std::string drivers = ReadFile(proc + "/devices", 1 << 16).value_or("");
  // A container may hide /proc/devices or replace it with an empty file. Assume nodes exist then.
  return !absl::StrContains(drivers, "Block devices:") ||
         absl::StrContains(drivers, " video4linux\n") || absl::StrContains(drivers, " media\n");
}

bool GuardRealNodes() {
  constexpr unsigned kIoctl32 = 54;  // The ioctl system call number on i386 and 32-bit Arm.
  constexpr unsigned kSizeBits = 0x3fff0000;
  const sock_filter filter[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, arch)),
      BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, __AUDIT_ARCH_64BIT, 0, 2),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 2, 8),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, kIoctl32, 0, 6),
      // Virtual terminal ioctls also have type 'V', but encode no argument size, so let those
      // through.
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
      BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, kSizeBits, 0, 4),
      BPF_STMT(BPF_ALU | BPF_AND | BPF_K, 0xff00),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 'V' << 8, 1, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, '|' << 8, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOTTY),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const sock_fprog program{std::size(filter), const_cast<sock_filter*>(filter)};
  return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

}  // namespace v4l2tape
