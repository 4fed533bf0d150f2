#include "replay/server/caller.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>

#include "intercept/processes.h"

namespace v4l2tape {
namespace {

using wire::Order;
using wire::Slot;

// Reads the process's memory into `bytes`, and truncates `bytes` to the part that was readable.
// Returns false if process_vm_readv failed for a reason other than a bad address, such as EPERM.
bool ReadDirectly(pid_t pid, uint64_t address, std::string* bytes) {
  const iovec ours{bytes->data(), bytes->size()};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const iovec theirs{reinterpret_cast<void*>(address), bytes->size()};
  const ssize_t read = process_vm_readv(pid, &ours, 1, &theirs, 1, 0);
  bytes->resize(std::max<ssize_t>(read, 0));
  return read >= 0 || errno == EFAULT;
}

bool WriteDirectly(pid_t pid, uint64_t address, std::string_view bytes) {
  const iovec ours{const_cast<char*>(bytes.data()), bytes.size()};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const iovec theirs{reinterpret_cast<void*>(address), bytes.size()};
  return process_vm_writev(pid, &ours, 1, &theirs, 1, 0) == static_cast<ssize_t>(bytes.size());
}

}  // namespace

Caller::Caller(wire::Channel& channel, NodeSocket& socket, const NodeSocket::Arrival& arrival)
    : slot_(channel.slots[arrival.ring.slot]),
      socket_(socket),
      ring_(arrival.ring),
      pid_(arrival.sender),
      attempt_(slot_.attempt),
      payload_(slot_.to_server, std::min<size_t>(attempt_.size, wire::kMaxPiece)),
      gone_(slot_.serial != ring_.serial || slot_.turn == Slot::kPreload) {}

// qemu-user maps a 32-bit program's memory at an offset, so the program's addresses may not be
// those of its process. Test that by reading the attempt back from the address that it gives.
bool Caller::HasOwnAddresses() {
  if (attempt_.own_address == 0) return true;
  if (!own_addresses_) {
    std::string seen(sizeof attempt_, '\0');
    own_addresses_ = ReadDirectly(pid_, attempt_.own_address, &seen) &&
                     seen == std::string_view(reinterpret_cast<char*>(&attempt_), sizeof attempt_);
  }
  return *own_addresses_;
}

void Caller::Give(Order order) {
  if (gone_) return;
  order.write_size = std::exchange(queued_, 0);
  slot_.order = order;
  if (slot_.turn.exchange(Slot::kPreload) == Slot::kServerWithPreloadAsleep)
    syscall(SYS_futex, &slot_.turn, FUTEX_WAKE, 1);
}

int Caller::Ask(const Order& order) {
  constexpr timespec kNap = {0, 10 * kMillisecond};
  // An exec by another thread ends the caller although its process lives on. That shows only in
  // that nothing runs and no reply comes.
  constexpr int kMostIdleNaps = 200;
  Give(order);
  for (const Nanos end = Now() + (attempt_.cpu != sched_getcpu() ? wire::kSpinTime : 0);
       !gone_ && slot_.turn == Slot::kPreload && Now() < end;) {
    wire::PauseInSpin();
  }
  for (int idle_naps = 0; !gone_ && slot_.turn == Slot::kPreload;) {
    if (syscall(SYS_futex, &slot_.turn, FUTEX_WAIT, Slot::kPreload, &kNap) == 0 ||
        errno != ETIMEDOUT) {
      continue;
    }
    const std::optional<Activity> activity = ActivityOf(pid_);
    gone_ = !activity || (activity == Activity::kIdle && ++idle_naps == kMostIdleNaps);
  }
  gone_ |= slot_.serial != ring_.serial;
  return gone_ ? -1 : slot_.reply;
}

std::string Caller::Read(uint64_t address, size_t size) {
  const uint64_t offset = address - attempt_.call.address;
  if (attempt_.call.function == wire::Function::kIoctl && offset <= payload_.size() &&
      size <= payload_.size() - offset) {
    return payload_.substr(offset, size);
  }
  std::string bytes(HasOwnAddresses() ? size : 0, '\0');
  if (HasOwnAddresses() && ReadDirectly(pid_, address, &bytes)) return bytes;
  // A sandbox may forbid process_vm_readv, and so does a process that is not dumpable. Ask the
  // preload to send the bytes instead.
  while (bytes.size() < size) {
    const size_t piece = std::min(size - bytes.size(), wire::kMaxPiece);
    const int sent = Ask({.kind = Order::kRead, .address = address + bytes.size(), .size = piece});
    bytes.append(slot_.to_server, std::clamp<int64_t>(sent, 0, piece));
    if (sent < static_cast<int>(piece)) break;
  }
  return bytes;
}

void Caller::Queue(uint64_t address, std::string_view bytes) {
  const wire::WriteHead head{address, bytes.size()};
  if (queued_ + sizeof head + bytes.size() > wire::kMaxPiece) Ask({.kind = Order::kWrite});
  if (gone_) return;
  std::memcpy(slot_.to_preload + queued_, &head, sizeof head);
  std::copy(bytes.begin(), bytes.end(), slot_.to_preload + queued_ + sizeof head);
  queued_ += sizeof head + bytes.size();
}

void Caller::Write(uint64_t address, std::string_view bytes) {
  // Below this size, copying twice costs less than the system call that copies once.
  constexpr size_t kWorthADirectWrite = 16 << 10;
  constexpr size_t kLargestPiece = wire::kMaxPiece - sizeof(wire::WriteHead);
  if (gone_ || (bytes.size() >= kWorthADirectWrite && attempt_.no_direct_writes == 0 &&
                HasOwnAddresses() && WriteDirectly(pid_, address, bytes))) {
    return;
  }
  for (size_t at = 0; at < bytes.size(); at += kLargestPiece)
    Queue(address + at, bytes.substr(at, kLargestPiece));
}

UniqueFd Caller::CopyDescriptor(int fd) {
  return Ask({.kind = Order::kLend, .fd = fd}) == 0 ? socket_.TakeFd(ring_) : UniqueFd();
}

int Caller::Install(int fd, uint32_t handle, bool close_on_exec) {
  if (!gone_) socket_.SendFd(ring_, fd);
  return Ask({.kind = Order::kInstall, .handle = handle, .close_on_exec = close_on_exec});
}

void Caller::Lend(int fd) {
  if (!gone_ && socket_.SendFd(ring_, fd)) Ask({.kind = Order::kBorrow});
}

void Caller::Finish(int64_t result, int error, uint64_t size) {
  Give({.kind = Order::kDone, .size = size, .result = result, .error = error});
  gone_ = true;
}

UniqueFd Caller::Block(Nanos began, bool interruptible) {
  int ends[2] = {-1, -1};
  if (pipe2(ends, O_CLOEXEC) == 0) Lend(UniqueFd(ends[0]).get());
  Give({.kind = Order::kBlocked, .result = began, .error = interruptible ? EINTR : 0});
  gone_ = true;
  return UniqueFd(ends[1]);
}

}  // namespace v4l2tape
