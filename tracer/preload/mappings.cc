#include "tracer/preload/mappings.h"

#include <sys/mman.h>

#include <span>

#include "base/clock.h"
#include "intercept/preload/libc.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {

struct KnownMapping {
  std::atomic<uintptr_t> address;  // 0 if the entry is vacant.
  uint32_t handle;
  int64_t offset;
  size_t size;
  std::atomic<bool> is_lendable;   // The three above are valid, and it shows the buffer.
  std::atomic<uint32_t> borrower;  // A thread id, or 0.
};

namespace {

constinit KnownMapping all_mappings[1024] = {};
std::atomic<size_t> ever_used;

std::span<KnownMapping> Mappings() { return {all_mappings, ever_used}; }

// The borrower may have left by longjmp, so the wait has an end.
void AwaitReturn(KnownMapping& mapping) {
  constexpr int kMostNaps = 5000;
  const KeepErrno keep;
  const Identity self = WhoAmI();
  for (int naps = 0; naps < kMostNaps; ++naps) {
    const uint32_t borrower = mapping.borrower;
    if (borrower == 0) return;
    if (borrower == self.tid || Syscall(SYS_tgkill, self.pid, borrower, 0) != 0) break;
    SleepFor(kMillisecond);
  }
  mapping.borrower = 0;
}

}  // namespace

void RememberMapping(uintptr_t address, const wire::Call& call) {
  StopLending(address, call.size);
  for (size_t i = 0; i < std::size(all_mappings); ++i) {
    KnownMapping& mapping = all_mappings[i];
    uintptr_t vacant = 0;
    if (!mapping.address.compare_exchange_strong(vacant, address)) continue;
    mapping.handle = call.handle;
    mapping.offset = call.offset;
    mapping.size = call.size;
    mapping.is_lendable = (call.flags & MAP_SHARED) != 0 && (call.request & PROT_READ) != 0;
    for (size_t seen = ever_used; seen <= i && !ever_used.compare_exchange_weak(seen, i + 1);) {
    }
    return;
  }
}

void StopLending(uintptr_t address, size_t size) {
  for (KnownMapping& mapping : Mappings()) {
    const uintptr_t start = mapping.address.load(std::memory_order_relaxed);
    if (start == 0 || start >= address + size || address >= start + mapping.size) continue;
    mapping.is_lendable = false;
    AwaitReturn(mapping);
  }
}

uint32_t ForgetMapping(uintptr_t address, size_t size) {
  if (address == 0) return 0;
  StopLending(address, size);
  for (KnownMapping& mapping : Mappings()) {
    if (mapping.address.load(std::memory_order_relaxed) != address) continue;
    const uint32_t handle = mapping.handle;
    mapping.is_lendable = false;
    mapping.address = 0;
    return handle;
  }
  return 0;
}

void NoteFreedBuffers(uint32_t handle) {
  for (KnownMapping& mapping : Mappings()) {
    if (mapping.is_lendable && mapping.handle == handle) mapping.is_lendable = false;
  }
}

BorrowedMapping::BorrowedMapping(uint32_t handle, uint32_t offset, size_t size) {
  for (KnownMapping& mapping : Mappings()) {
    const auto fits = [&] {
      return mapping.is_lendable && mapping.handle == handle && mapping.offset == offset &&
             mapping.size >= size;
    };
    uint32_t nobody = 0;
    if (!fits() || !mapping.borrower.compare_exchange_strong(nobody, WhoAmI().tid)) continue;
    mapping_ = &mapping;
    // The probes notice an mremap, or an mprotect that was not made through libc.
    const uintptr_t address = mapping.address;
    if (fits() && ReadableBytes(address, 1) == 1 && ReadableBytes(address + size - 1, 1) == 1)
      bytes_ = PointerTo(address);
    return;
  }
}

BorrowedMapping::~BorrowedMapping() {
  if (mapping_ != nullptr) mapping_->borrower = 0;
}

}  // namespace v4l2tape::preload
