#include "tracer/preload/report.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <linux/limits.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstring>

#include "base/clock.h"

namespace v4l2tape::preload {
namespace {

std::atomic<wire::RecordChannel*> channel;
std::atomic<uint32_t> last_serial;
std::atomic<uint32_t> announced_pid;

wire::RecordChannel* Attach(const char* folder) {
  const KeepErrno keep;
  char path[PATH_MAX / 2];
  snprintf(path, sizeof path, "%s/channel", folder);
  const long fd = Syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC);
  if (fd < 0) return nullptr;
  void* address = LIBC(mmap64)(nullptr, sizeof(wire::RecordChannel), PROT_READ | PROT_WRITE,
                               MAP_SHARED, static_cast<int>(fd), 0);
  Syscall(SYS_close, fd);
  return address == MAP_FAILED ? nullptr : static_cast<wire::RecordChannel*>(address);
}

void WakeReader(wire::RecordChannel& shared) {
  if (shared.reader_asleep.exchange(0) != 0) {
    Syscall(SYS_futex, &shared.reader_asleep, FUTEX_WAKE, 1);
  }
}

// Null if v4l2-tape has gone. The program then runs on, unrecorded.
Ring::Slot ClaimSlot(wire::RecordChannel& shared, size_t size, uint32_t tid) {
  while (shared.closed == 0) {
    const Ring::Slot slot = shared.ring.Claim(size, tid);
    if (slot.bytes != nullptr) return slot;
    WakeReader(shared);
    const timespec pause = ToTimespec(200 * kMicrosecond);
    Syscall(SYS_nanosleep, &pause, nullptr);
    if (kill(shared.reader_pid, 0) != 0 && errno == ESRCH) shared.closed = 1;
  }
  return {};
}

void AnnounceProcess(const Reporter& reporter) {
  char text[PATH_MAX];
  char parent[32];
  snprintf(parent, sizeof parent, "/proc/%d/exe", getppid());
  size_t size = 0;
  for (const char* link : {"/proc/self/exe", static_cast<const char*>(parent)}) {
    size += std::max(Syscall(SYS_readlinkat, AT_FDCWD, link, text + size, sizeof text / 4), 0L);
    text[size++] = '\0';
  }
  const long fd = Syscall(SYS_openat, AT_FDCWD, "/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
  size += std::max(Syscall(SYS_read, fd, text + size, sizeof text - size), 0L);
  Syscall(SYS_close, fd);
  reporter.Send({.report = wire::Report::kProcess, .time = Now(), .result = sizeof(void*) * 8},
                {text, size});
}

}  // namespace

wire::RecordChannel* Channel() {
  // Two threads may both attach. The spare mapping is harmless.
  if (channel == nullptr && SessionFolder() != nullptr) channel = Attach(SessionFolder());
  return channel;
}

Reporter::Reporter() : pid_(getpid()), tid_(gettid()), serial_(++last_serial) {}

void Reporter::Send(wire::Message message, std::string_view first, std::string_view second) const {
  wire::RecordChannel* shared = Channel();
  if (shared == nullptr) return;
  const KeepErrno keep;
  const size_t first_size = std::min(first.size(), wire::kMaxPayload);
  message.size = std::min(first.size() + second.size(), wire::kMaxPayload);
  message.pid = pid_;
  message.tid = tid_;
  message.serial = serial_;
  const Ring::Slot slot = ClaimSlot(*shared, sizeof message + message.size, tid_);
  if (slot.bytes == nullptr) return;
  CopyUnchecked(slot.bytes, &message, sizeof message);
  CopyUnchecked(slot.bytes + sizeof message, first.data(), first_size);
  CopyUnchecked(slot.bytes + sizeof message + first_size, second.data(), message.size - first_size);
  shared->ring.Complete(slot);
  if (shared->ring.IsFilling()) WakeReader(*shared);
}

void Reporter::Enter(const wire::Call& call, std::string_view rest, wire::Report report) const {
  if (announced_pid != pid_) {
    const KeepErrno keep;
    AnnounceProcess(*this);
    announced_pid = pid_;
  }
  Send({.report = report, .time = Now()}, BytesOf(&call), rest);
}

void Reporter::SendBytes(wire::Message message, const char* bytes, size_t size) const {
  do {
    const size_t piece = std::min<size_t>(size - message.offset, wire::kMaxPayload);
    Send(message, {bytes + message.offset, piece});
    message.offset += piece;
  } while (message.offset < size);
}

}  // namespace v4l2tape::preload
