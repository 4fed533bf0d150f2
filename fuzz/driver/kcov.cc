#include "fuzz/driver/kcov.h"

#include <fcntl.h>
#include <linux/kcov.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <fstream>
#include <sstream>

namespace v4l2tape::fuzz {

constexpr size_t kKcovWords = 1 << 16;

absl::StatusOr<Kcov> Kcov::Open() {
  Kcov kcov;
  ASSIGN_OR_RETURN(kcov.fd_, OpenFile("/sys/kernel/debug/kcov", O_RDWR));
  if (ioctl(kcov.fd_.get(), KCOV_INIT_TRACE, kKcovWords) != 0)
    return ErrnoError("cannot set up KCOV");
  ASSIGN_OR_RETURN(kcov.area_,
                   MapFile(kcov.fd_.get(), kKcovWords * sizeof(uintptr_t), PROT_READ | PROT_WRITE));
  if (ioctl(kcov.fd_.get(), KCOV_ENABLE, KCOV_TRACE_PC) != 0)
    return ErrnoError("cannot start KCOV");
  std::ifstream modules("/proc/modules");
  for (std::string line; std::getline(modules, line);) {
    std::string name, unused;
    uintptr_t size = 0, start = 0;
    std::istringstream(line) >> name >> size >> unused >> unused >> unused >> std::hex >> start;
    if (start != 0) kcov.modules_[start] = {name, size};
  }
  return kcov;
}

void Kcov::Reset() {
  __atomic_store_n(reinterpret_cast<uintptr_t*>(area_.get()), 0, __ATOMIC_RELAXED);
}

std::span<const uintptr_t> Kcov::Addresses() const {
  const auto* words = reinterpret_cast<const uintptr_t*>(area_.get());
  return {words + 1, std::min<size_t>(__atomic_load_n(words, __ATOMIC_RELAXED), kKcovWords - 1)};
}

std::string Kcov::Locate(uintptr_t address) const {
  const auto next = modules_.upper_bound(address);
  const auto module = next == modules_.begin() ? modules_.end() : std::prev(next);
  if (module == modules_.end() || address - module->first >= module->second.second)
    return absl::StrCat("vmlinux ", absl::Hex(address));
  return absl::StrCat(module->second.first, " ", absl::Hex(address - module->first));
}

}  // namespace v4l2tape::fuzz
