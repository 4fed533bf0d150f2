#include "intercept/preload/memory.h"

#include <linux/futex.h>
#include <sys/mman.h>
#if defined(__x86_64__) || defined(__i386__)
#include <cpuid.h>
#endif

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {
namespace {

// The smallest page size of any processor. Probing more often than needed does no harm.
constexpr uint64_t kPage = 4096;

constexpr int kPoolSize = 16;
char pool[kPoolSize][Scratch::kSize];
std::atomic<uint32_t> pool_in_use;

// The probe for valgrind, which reports the arguments of the other probes as errors. Before Linux
// 5.14 it finds every page accessible.
bool CanPopulate(uint64_t address, int advice) {
  const uint64_t page = getpagesize();
  return Syscall(SYS_madvise, 0, 0, advice) != 0 ||
         Syscall(SYS_madvise, address / page * page, 1, advice) == 0 || errno == EINVAL;
}

bool IsReadablePage(uint64_t page) {
  if (IsMemoryTracked()) return CanPopulate(page, MADV_POPULATE_READ);
  // The kernel copies in the signal set before it rejects -1 as an invalid `how`, so the call gives
  // EFAULT or EINVAL and changes nothing.
  Syscall(SYS_rt_sigprocmask, -1, page, nullptr, sizeof(uint64_t));
  return errno != EFAULT;
}

bool IsWritableWord(uint64_t address) {
  if (IsMemoryTracked()) return CanPopulate(address, MADV_POPULATE_WRITE);
  // The kernel atomically ORs the word with 0, and wakes nobody.
  static uint32_t no_waiters;
  return Syscall(SYS_futex, &no_waiters, FUTEX_WAKE_OP_PRIVATE, 0, 0, address & ~uint64_t{3},
                 FUTEX_OP(FUTEX_OP_OR, 0, FUTEX_OP_CMP_LT, -2048U)) >= 0 ||
         errno != EFAULT;
}

[[gnu::noinline]] size_t ProbePages(uint64_t address, size_t size) {
  const KeepErrno keep;
  for (uint64_t page = address & ~(kPage - 1); page < address + size; page += kPage) {
    if (!IsReadablePage(page)) return page > address ? page - address : 0;
  }
  return size;
}

// Whether the range is in the stack, a little above the current frame. Most arguments are, and that
// part of the stack stays mapped, so the result of probing it is cached for each thread.
bool IsInCallersFrame(uintptr_t address, size_t size, bool writing) {
  constexpr uintptr_t kFarthest = 8 * kPage;
  struct Range {
    uintptr_t low, high;
  };
  static thread_local Range ranges[2];
  auto& [low, high] = ranges[writing ? 1 : 0];
  const uintptr_t here = AddressOf(__builtin_frame_address(0));
  const uintptr_t end = address + size;
  if (address < here || end - here > kFarthest) return false;
  if (low <= here && end <= high) return true;
  const KeepErrno keep;
  for (uintptr_t page = here & ~(kPage - 1); page < end; page += kPage) {
    if (!(writing ? IsWritableWord(std::max(page, here)) : IsReadablePage(page))) return false;
  }
  high = 0;  // Keep the cached range empty during the update, in case a signal handler reads it.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  low = here & ~(kPage - 1);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  high = (end + kPage - 1) & ~(kPage - 1);
  return true;
}

bool IsPlausible(uint64_t address, size_t size) {
  return address >= kPage && address <= UINTPTR_MAX - size;
}

// Keeps the compiler from replacing a loop with a call of memcpy.
#ifdef __clang__
#define NO_CALL_OF_MEMCPY __attribute__((no_builtin))
#else
#define NO_CALL_OF_MEMCPY __attribute__((optimize("no-tree-loop-distribute-patterns")))
#endif

struct [[gnu::packed, gnu::may_alias]] Piece {
  char bytes __attribute__((vector_size(16)));
};

// Copies `kCount` pieces in each step. `size` is at least that of a step.
template <typename Unit, size_t kCount>
[[gnu::always_inline]] NO_CALL_OF_MEMCPY inline void CopyPieces(char* out, const char* in,
                                                                size_t size) {
  constexpr size_t kStep = kCount * sizeof(Unit);
  for (size_t done = 0; done < size; done += kStep) {
    const size_t at = std::min(done, size - kStep);  // The last step overlaps the one before it.
#pragma GCC unroll 8
    for (size_t i = 0; i < kCount; ++i)
      reinterpret_cast<Unit*>(out + at)[i].bytes = reinterpret_cast<const Unit*>(in + at)[i].bytes;
  }
}

// The loader runs in place of a system call, and must not change the AVX registers.
#if (defined(__x86_64__) || defined(__i386__)) && !defined(V4L2_TAPE_LOADER)
[[gnu::target("xsave")]] bool HasAvx() {
  constexpr unsigned kInstructions = bit_AVX | bit_OSXSAVE;
  constexpr unsigned kSavedRegisters = 6;  // The kernel saves both halves of them.
  static std::atomic<int> known;
  if (unsigned a, b, c, d; known == 0) {
    const bool has = __get_cpuid(1, &a, &b, &c, &d) != 0 && (c & kInstructions) == kInstructions &&
                     (__builtin_ia32_xgetbv(0) & kSavedRegisters) == kSavedRegisters;
    known = has ? 1 : -1;
  }
  return known > 0;
}

[[gnu::target("avx")]] NO_CALL_OF_MEMCPY void CopyWithAvx(char* out, const char* in, size_t size) {
  struct [[gnu::packed, gnu::may_alias]] WidePiece {
    char bytes __attribute__((vector_size(32)));
  };
  CopyPieces<WidePiece, 8>(out, in, size);
}

NO_CALL_OF_MEMCPY void CopyLong(char* out, const char* in, size_t size) {
  HasAvx() ? CopyWithAvx(out, in, size) : CopyPieces<Piece, 8>(out, in, size);
}
#else
NO_CALL_OF_MEMCPY void CopyLong(char* out, const char* in, size_t size) {
  CopyPieces<Piece, 8>(out, in, size);
}
#endif

}  // namespace

bool IsMemoryTracked() {
  enum Answer { kUnknown, kNo, kYes };
  static std::atomic<Answer> known;
  if (known == kUnknown && environ != nullptr) {
    const char* preloads = getenv("LD_PRELOAD");
    known = preloads != nullptr && strstr(preloads, "/vgpreload_core") != nullptr ? kYes : kNo;
  }
  return known == kYes;
}

size_t ReadableBytes(uint64_t address, size_t size) {
  if (size == 0 || !IsPlausible(address, size)) return 0;
  return IsInCallersFrame(address, size, /*writing=*/false) ? size : ProbePages(address, size);
}

bool IsWritable(uint64_t address, size_t size) {
  if (size == 0) return true;
  if (!IsPlausible(address, size)) return false;
  if (IsInCallersFrame(address, size, /*writing=*/true)) return true;
  const KeepErrno keep;
  for (uint64_t at = address; at < address + size; at = (at | (kPage - 1)) + 1) {
    if (!IsWritableWord(at)) return false;
  }
  return true;
}

bool IsReadableText(const char* text) {
  static thread_local uintptr_t known_page;
  const uintptr_t page = AddressOf(text) | (kPage - 1);
  if (page != known_page && ReadableBytes(AddressOf(text), 1) == 0) return false;
  known_page = page;
  return true;
}

NO_CALL_OF_MEMCPY void CopyUnchecked(void* to, const void* from, size_t size) {
  auto* out = static_cast<char*>(to);
  const auto* in = static_cast<const char*>(from);
  if (size < sizeof(Piece)) {
    for (size_t i = 0; i < size; ++i) out[i] = in[i];
  } else if (size < kPage) {
    CopyPieces<Piece, 1>(out, in, size);
  } else {
    CopyLong(out, in, size);
  }
}

char* Scratch::bytes() {
  for (int i = 0; i < kPoolSize && bytes_ == nullptr; ++i) {
    if ((pool_in_use.fetch_or(1U << i) & 1U << i) == 0) bytes_ = pool[pool_index_ = i];
  }
  if (bytes_ != nullptr) return bytes_;
  const KeepErrno keep;
  void* mapped =
      LIBC(mmap64)(nullptr, kSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return bytes_ = mapped == MAP_FAILED ? nullptr : static_cast<char*>(mapped);
}

void Scratch::Release() {
  if (pool_index_ >= 0) {
    pool_in_use &= ~(1U << pool_index_);
  } else {
    LIBC(munmap)(bytes_, kSize);
  }
}

}  // namespace v4l2tape::preload
