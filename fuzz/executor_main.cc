// The only program in a guest of `v4l2-tape fuzz-driver --guest`. It makes the system calls that
// the fuzzer puts in their shared memory.

#include <fcntl.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "fuzz/guest/shared_memory.h"
#include "live/calls/caller.h"

namespace v4l2tape::fuzz {
namespace {

void* PrintStackWhenWanted(void* memory) {
  SharedMemory& shared = *static_cast<SharedMemory*>(memory);
  for (;; usleep(200'000)) {
    if (!shared.stack_wanted) continue;
    char text[4096];
    const int fd = open("/proc/self/stack", O_RDONLY);
    const ssize_t size = read(fd, text, sizeof text);
    close(fd);
    if (size > 0 && write(STDOUT_FILENO, text, size) == size) usleep(200'000);
    shared.stack_wanted = false;
  }
}

// The next call mostly comes within a millisecond, and sleeping is slow under emulation. But the
// fuzzer may be waiting for the processor that this spins on. So `spins` grows while spinning
// succeeds, and shrinks when it does not.
void AwaitCall(const SharedMemory& shared, uint32_t last, int& spins) {
  constexpr int kFewestSpins = 20'000, kMostSpins = 1'000'000;
  const auto asked = [&] { return shared.asked.load(std::memory_order_relaxed) != last; };
  int left = spins;
  while (left > 0 && !asked()) --left;
  spins = std::clamp(left > 0 ? spins + spins / 4 : spins / 2, kFewestSpins, kMostSpins);
  while (!asked()) usleep(50);
}

[[noreturn]] void Serve(SharedMemory& shared) {
  prctl(PR_SET_TIMERSLACK, 1);
  pthread_t printer{};
  pthread_create(&printer, nullptr, PrintStackWhenWanted, &shared);
  Caller caller;
  int spins = 0;
  shared.version = SharedMemory::kVersion;
  for (uint32_t last = 0;; shared.answered.store(last, std::memory_order_release)) {
    AwaitCall(shared, last, spins);
    last = shared.asked.load(std::memory_order_acquire);
    shared.result = caller.Make(SystemCall(shared.call));
  }
}

}  // namespace
}  // namespace v4l2tape::fuzz

int main() {
  const int fd = open("/dev/v4l2-tape-guest", O_RDWR);
  auto* const shared = fd < 0 ? nullptr : v4l2tape::fuzz::SharedMemory::Map(fd);
  if (shared != nullptr) v4l2tape::fuzz::Serve(*shared);
  perror("fuzz-executor: cannot map /dev/v4l2-tape-guest");
  return 2;
}
