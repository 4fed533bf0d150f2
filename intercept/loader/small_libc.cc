// The part of libc that the preload code uses, for the loader. A real libc keeps errno and its own
// state behind the thread pointer, which belongs to the loaded program.
//
// No libc header is included, because their declarations would clash with these definitions. The
// types here are the same to the calling conventions of x86-64 and arm64.

#include <asm/errno.h>
#include <asm/unistd.h>

#include <cstddef>
#include <cstdint>

#include "intercept/loader/raw_call.h"

namespace {

using v4l2tape::RawCall;

// The thread_local variables of one thread.
struct ThreadBlock {
  int tid;
  alignas(8) char bytes[120];
};
ThreadBlock thread_blocks[1 << 14];
size_t bytes_given;

// Finds the calling thread's block in a hash table. A new thread takes the first block that is
// unused or whose thread has ended.
ThreadBlock& OwnBlock() {
  constexpr size_t kCount = sizeof thread_blocks / sizeof *thread_blocks;
  const auto tid = static_cast<int>(RawCall(__NR_gettid));
  for (size_t i = 0; i < kCount; ++i) {
    ThreadBlock& block = thread_blocks[(tid + i) % kCount];
    const int owner = __atomic_load_n(&block.tid, __ATOMIC_RELAXED);
    if (owner == tid) return block;
    if (owner == 0) break;
  }
  for (size_t i = 0;; ++i) {
    ThreadBlock& block = thread_blocks[(tid + i) % kCount];
    int owner = __atomic_load_n(&block.tid, __ATOMIC_RELAXED);
    if (owner == tid) return block;  // A signal handler has taken it meanwhile.
    if (owner != 0 && RawCall(__NR_tkill, owner) != -ESRCH) continue;
    if (!__atomic_compare_exchange_n(&block.tid, &owner, tid, false, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST)) {
      continue;
    }
    for (char& byte : block.bytes) byte = 0;
    return block;
  }
}

thread_local int error_number;

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses): these are libc's names.
extern "C" {

char** environ;
int loaders_page_size;  // loader.cc sets it.

// In small_strings.cc.
size_t strlen(const char* text);
int strncmp(const char* a, const char* b, size_t size);

// What -femulated-tls passes for a thread_local variable. All of them start as zeroes.
struct ThreadVariable {
  size_t size;
  size_t alignment;
  size_t end;  // Where the variable ends in a block, or 0 before its first use.
};

[[gnu::used]] void* __emutls_get_address(ThreadVariable* variable) {
  const size_t size = (variable->size + 7) / 8 * 8;
  if (size_t none = 0; __atomic_load_n(&variable->end, __ATOMIC_ACQUIRE) == 0) {
    const size_t end = __atomic_add_fetch(&bytes_given, size, __ATOMIC_SEQ_CST);
    if (end > sizeof ThreadBlock::bytes) __builtin_trap();
    __atomic_compare_exchange_n(&variable->end, &none, end, false, __ATOMIC_SEQ_CST,
                                __ATOMIC_SEQ_CST);
  }
  return OwnBlock().bytes + variable->end - size;
}

int* __errno_location() { return &error_number; }

long syscall(long number, long a, long b, long c, long d, long e, long f) {
  constexpr long kHighestErrno = 4095;
  const long result = RawCall(number, a, b, c, d, e, f);
  if (result >= 0 || result < -kHighestErrno) return result;
  error_number = static_cast<int>(-result);
  return -1;
}

// A function that passes its arguments to the kernel as they are.
#define PLAIN_CALL(name, number)                              \
  long name(long a, long b, long c, long d, long e, long f) { \
    return syscall(number, a, b, c, d, e, f);                 \
  }
PLAIN_CALL(clock_gettime, __NR_clock_gettime)
PLAIN_CALL(epoll_ctl, __NR_epoll_ctl)
PLAIN_CALL(fcntl, __NR_fcntl)
PLAIN_CALL(fcntl64, __NR_fcntl)
PLAIN_CALL(fstatat64, __NR_newfstatat)
PLAIN_CALL(getpid, __NR_getpid)
PLAIN_CALL(getppid, __NR_getppid)
PLAIN_CALL(kill, __NR_kill)
PLAIN_CALL(mmap64, __NR_mmap)
PLAIN_CALL(munmap, __NR_munmap)
PLAIN_CALL(read, __NR_read)
PLAIN_CALL(readlinkat, __NR_readlinkat)
PLAIN_CALL(shmat, __NR_shmat)
PLAIN_CALL(write, __NR_write)

long ppoll(long fds, long count, long timeout, long mask) {
  return syscall(__NR_ppoll, fds, count, timeout, mask, sizeof(uint64_t), 0);
}

int getpagesize() { return loaders_page_size; }

int sched_getcpu() {
  unsigned cpu = 0;
  return RawCall(__NR_getcpu, reinterpret_cast<long>(&cpu)) == 0 ? static_cast<int>(cpu) : -1;
}

const char* getenv(const char* name) {
  const size_t size = strlen(name);
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (strncmp(*entry, name, size) == 0 && (*entry)[size] == '=') return *entry + size + 1;
  }
  return nullptr;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses)
