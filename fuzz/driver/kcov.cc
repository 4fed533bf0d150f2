#include "fuzz/driver/kcov.h"

#include <fcntl.h>
#include <linux/kcov.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "base/status.h"

namespace v4l2tape::fuzz {

constexpr size_t kKcovWords = 1 << 16;

absl::StatusOr<std::unique_ptr<Coverage>> Kcov::Open() {
  Kcov kcov;
  ASSIGN_OR_RETURN(kcov.fd_, OpenFile("/sys/kernel/debug/kcov", O_RDWR));
  if (ioctl(kcov.fd_.get(), KCOV_INIT_TRACE, kKcovWords) != 0)
    return ErrnoError("cannot set up KCOV");
  ASSIGN_OR_RETURN(kcov.area_,
                   MapFile(kcov.fd_.get(), kKcovWords * sizeof(uintptr_t), PROT_READ | PROT_WRITE));
  if (ioctl(kcov.fd_.get(), KCOV_ENABLE, KCOV_TRACE_PC) != 0)
    return ErrnoError("cannot start KCOV");
  return std::make_unique<Kcov>(std::move(kcov));
}

void Kcov::StartCall() {
  __atomic_store_n(reinterpret_cast<uintptr_t*>(area_.get()), 0, __ATOMIC_RELAXED);
}

std::span<const uintptr_t> Kcov::Addresses() {
  const auto* words = reinterpret_cast<const uintptr_t*>(area_.get());
  return {words + 1, std::min<size_t>(__atomic_load_n(words, __ATOMIC_RELAXED), kKcovWords - 1)};
}

}  // namespace v4l2tape::fuzz
