#include "live/calls/system_call.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <optional>

#include "base/clock.h"
#include "base/dma_buf.h"

namespace v4l2tape {
namespace {

template <typename Target = char>
Target* At(uint64_t address) {
  return reinterpret_cast<Target*>(address);  // NOLINT(performance-no-int-to-ptr)
}

// Returns -1 and sets errno on failure.
int64_t CallLibc(const SystemCall& call) {
  const auto [a, b, c, d, e] = call.arguments;
  const auto fd = static_cast<int>(a);
  switch (call.kind) {
    case SystemCall::kOpen:
      return open(At(a), static_cast<int>(b) | O_CLOEXEC);
    case SystemCall::kClose:
      return close(fd);
    case SystemCall::kIoctl:
      return ioctl(fd, b, At(c));
    case SystemCall::kMap: {
      void* const memory =
          mmap(nullptr, c, static_cast<int>(d), static_cast<int>(e), fd, static_cast<off_t>(b));
      return memory == MAP_FAILED ? -1 : static_cast<int64_t>(reinterpret_cast<uintptr_t>(memory));
    }
    case SystemCall::kUnmap:
      return munmap(At(a), b);
    case SystemCall::kRead:
      return read(fd, At(b), c);
    case SystemCall::kWrite:
      return write(fd, At(b), c);
    case SystemCall::kPoll: {
      const timespec timeout = ToTimespec(static_cast<Nanos>(c));
      return ppoll(At<pollfd>(a), b, &timeout, nullptr);
    }
    case SystemCall::kSeekToEnd:
      return lseek(fd, 0, SEEK_END);
    case SystemCall::kListFolder:
      return getdents64(fd, At(b), c);
    case SystemCall::kDescribe:
      return uname(At<utsname>(a));
    case SystemCall::kCopy: {
      std::optional<DmabufAccess> access;
      if (static_cast<int>(d) >= 0) access.emplace(static_cast<int>(d), e);
      memcpy(At(a), At(b), c);
      return 0;
    }
    case SystemCall::kJoin:
      break;
  }
  errno = ENOSYS;
  return -1;
}

}  // namespace

int64_t MakeNow(const SystemCall& call) {
  const int64_t result = CallLibc(call);
  return result == -1 ? -errno : result;
}

}  // namespace v4l2tape
