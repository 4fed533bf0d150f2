#include "replay/preload/attempt.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/un.h>

#include <algorithm>
#include <csignal>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"
#include "intercept/preload/trap.h"

namespace v4l2tape::preload {
namespace {

using wire::Order;
using wire::Slot;

// How often a sleeping attempt checks that the server is still there.
constexpr KernelTimespec kNap(100 * kMillisecond);

// libc's clock may be the virtual one (../clock/), which stands still during a call.
Nanos RealNow() {
  KernelTimespec now;
  Syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
  return now.tv_sec * kSecond + now.tv_nsec;
}

// A slot is held only during an attempt, so they run out only if threads were killed in one.
Slot& ClaimSlot(wire::Channel& channel, uint32_t tid) {
  for (bool waited = false;; waited = true) {
    for (Slot& slot : channel.slots) {
      uint32_t owner = slot.owner;
      const bool vacant =
          owner == 0 || (waited && Syscall(SYS_tkill, owner, 0) != 0 && errno == ESRCH);
      if (vacant && slot.owner.compare_exchange_strong(owner, tid)) return slot;
    }
    SleepFor(kMillisecond);
  }
}

class Conversation {
 public:
  Conversation(wire::Channel& channel, int socket, uint32_t tid, std::string_view payload)
      : channel_(channel), slot_(ClaimSlot(channel, tid)), socket_(socket), payload_(payload) {}
  Conversation(const Conversation&) = delete;
  ~Conversation() { slot_.owner.store(0, std::memory_order_release); }

  Outcome Run(const wire::Attempt& attempt) {
    ++slot_.serial;
    slot_.attempt = attempt;
    if (sizeof(void*) == 4) slot_.attempt.own_address = AddressOf(&slot_.attempt);
    CopyUnchecked(slot_.to_server, payload_.data(), payload_.size());
    slot_.turn = Slot::kServer;
    if (!Send(-1)) return {{.error = errno == EBADF || errno == ENOTSOCK ? EBADF : ENODEV}};
    ++channel_.rings;
    while (AwaitTurn(attempt.cpu)) {
      outcome_.order = slot_.order;
      Write(outcome_.order.write_size);
      if (outcome_.order.kind == Order::kDone || outcome_.order.kind == Order::kBlocked) {
        if (error_ != 0) outcome_.order = {.error = error_};
        return outcome_;
      }
      slot_.reply = Obey(outcome_.order);
      slot_.turn = Slot::kServer;
      Syscall(SYS_futex, &slot_.turn, FUTEX_WAKE, 1);
    }
    return {{.error = ENODEV}, outcome_.fd};
  }

 private:
  bool Send(int fd) const {
    wire::Ring ring{static_cast<uint32_t>(&slot_ - channel_.slots), slot_.serial, fd >= 0};
    return Syscall(SYS_sendmsg, socket_, wire::Packet(ring).ForSending(fd), MSG_NOSIGNAL) >= 0;
  }

  // Skips descriptors that were sent to a process that died before it took them.
  int Receive() const {
    while (true) {
      wire::Ring ring;
      wire::Packet packet(ring);
      if (Syscall(SYS_recvmsg, socket_, packet.ForReceiving(), MSG_DONTWAIT | MSG_CMSG_CLOEXEC) <=
          0)
        return -1;
      if (channel_.slots + ring.slot == &slot_ && ring.serial == slot_.serial)
        return packet.ReceivedFd();
      CloseOwn(packet.ReceivedFd());
    }
  }

  bool AwaitTurn(int cpu) const {
    if (channel_.server_cpu != cpu) {
      for (const Nanos end = RealNow() + wire::kSpinTime;
           slot_.turn == Slot::kServer && RealNow() < end;)
        wire::PauseInSpin();
    }
    // If another thread has closed the socket, nothing shows whether the server is alive.
    constexpr int kMostBlindNaps = 100;
    for (int blind_naps = 0; blind_naps < kMostBlindNaps;) {
      uint32_t turn = Slot::kServer;
      slot_.turn.compare_exchange_strong(turn, Slot::kServerWithPreloadAsleep);
      if (turn == Slot::kPreload) return true;
      const long woken =
          Syscall(SYS_futex, &slot_.turn, FUTEX_WAIT, Slot::kServerWithPreloadAsleep, &kNap);
      if (woken == 0 || errno != ETIMEDOUT) continue;
      char byte;
      const long waiting = Syscall(SYS_recvfrom, socket_, &byte, 1, MSG_PEEK | MSG_DONTWAIT);
      if (waiting == 0 || (waiting < 0 && errno == ECONNRESET)) break;
      if (waiting < 0 && errno != EAGAIN) ++blind_naps;
    }
    return slot_.turn == Slot::kPreload;
  }

  void Write(size_t size) {
    for (size_t at = 0; at + sizeof(wire::WriteHead) <= size;) {
      wire::WriteHead head;
      CopyUnchecked(&head, slot_.to_preload + at, sizeof head);
      const char* bytes = slot_.to_preload + at + sizeof head;
      at += sizeof head + head.size;
      if (head.address == wire::WriteHead::kToPayload) {
        CopyUnchecked(const_cast<char*>(payload_.data()), bytes,
                      std::min<size_t>(head.size, payload_.size()));
      } else if (IsWritable(head.address, head.size)) {
        CopyUnchecked(PointerTo(head.address), bytes, head.size);
      } else {
        error_ = EFAULT;
      }
    }
  }

  int Obey(const Order& order) {
    switch (order.kind) {
      case Order::kRead: {
        const size_t size = ReadableBytes(order.address, order.size);
        CopyUnchecked(slot_.to_server, PointerTo(order.address), size);
        return static_cast<int>(size);
      }
      case Order::kLend:
        return order.fd >= 0 && Send(order.fd) ? 0 : -1;
      case Order::kBorrow:
        return outcome_.fd = Receive();
      case Order::kInstall: {
        const int fd = Receive();
        if (fd < 0) error_ = EMFILE;
        if (order.close_on_exec == 0) Syscall(SYS_fcntl, fd, F_SETFD, 0);
        Forget(fd);
        SetHandle(fd, order.handle);
        return fd;
      }
      default:
        return 0;
    }
  }

  wire::Channel& channel_;
  Slot& slot_;
  const int socket_;
  const std::string_view payload_;
  Outcome outcome_;
  int error_ = 0;
};

}  // namespace

wire::Channel* ReplayChannel() {
  // Two threads may both attach. The spare mapping is harmless.
  static std::atomic<wire::Channel*> channel;
  if (channel == nullptr)
    channel =
        static_cast<wire::Channel*>(AttachChannel(wire::kChannelInSession, sizeof(wire::Channel)));
  return channel;
}

int ConnectInSession(const char* name, bool close_on_exec) {
  const int type = SOCK_SEQPACKET | (close_on_exec ? SOCK_CLOEXEC : 0);
  const auto socket = static_cast<int>(Syscall(SYS_socket, AF_UNIX, type, 0));
  if (socket < 0) return -1;
  sockaddr_un address{.sun_family = AF_UNIX};
  long folder = -1;
  if (!(Text(address.sun_path, sizeof address.sun_path) << SessionFolder() << "/" << name).fits()) {
    folder = Syscall(SYS_openat, AT_FDCWD, SessionFolder(), O_PATH | O_CLOEXEC);
    Text(address.sun_path, sizeof address.sun_path) << "/proc/self/fd/" << folder << "/" << name;
  }
  const bool connected =
      TEMP_FAILURE_RETRY(Syscall(SYS_connect, socket, &address, sizeof address)) == 0;
  CloseOwn(static_cast<int>(folder));
  if (connected) return socket;
  CloseOwn(socket);
  return Fail(ENODEV);
}

int ConnectToServer(int flags) {
  // Attach first. That needs a descriptor for a moment, and the socket may take the last one.
  ReplayChannel();
  const int socket = ConnectInSession(wire::kNodeSocket, (flags & O_CLOEXEC) != 0);
  if (socket < 0) return -1;
  Syscall(SYS_setsockopt, socket, SOL_SOCKET, SO_RCVTIMEO_OLD, &wire::kNodeSocketTimeout,
          sizeof wire::kNodeSocketTimeout);
  if ((flags & O_NONBLOCK) != 0) Syscall(SYS_fcntl, socket, F_SETFL, O_NONBLOCK);
  return socket;
}

int DuplicateHigh(int fd) {
  constexpr int kHighFd = 256;
  const KeepErrno keep;
  return static_cast<int>(Syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, kHighFd));
}

void CloseOwn(int fd) {
  if (fd < 0) return;
  const KeepErrno keep;
  Syscall(SYS_close, fd);
}

BlockedSignals::BlockedSignals() {
  static constexpr uint64_t kAll = UINT64_MAX;
  Syscall(SYS_rt_sigprocmask, SIG_SETMASK, &kAll, &programs_mask_, sizeof kAll);
}

BlockedSignals::~BlockedSignals() {
  const KeepErrno keep;
  Syscall(SYS_rt_sigprocmask, SIG_SETMASK, &programs_mask_, nullptr, sizeof programs_mask_);
}

sigset_t BlockedSignals::ProgramsMask() const {
  sigset_t mask{};
  CopyUnchecked(&mask, &programs_mask_, sizeof programs_mask_);
  return mask;
}

bool BlockedSignals::WouldInterrupt() const {
  uint64_t pending = 0;
  Syscall(SYS_rt_sigpending, &pending, sizeof pending);
  pending &= ~programs_mask_;
  for (int number = 1; pending != 0; ++number, pending >>= 1) {
    SignalAction action{};
    if ((pending & 1) != 0) Syscall(SYS_rt_sigaction, number, nullptr, &action, sizeof pending);
    const bool handled =
        reinterpret_cast<uintptr_t>(action.handler) > reinterpret_cast<uintptr_t>(SIG_IGN);
    if (handled && (action.flags & SA_RESTART) == 0) return true;
  }
  return false;
}

Outcome MakeAttempt(const BlockedSignals& /*blocked*/, int socket, wire::Attempt attempt,
                    std::string_view payload) {
  const KeepErrno keep;
  wire::Channel* channel = ReplayChannel();
  if (channel == nullptr) return {{.error = ENODEV}};
  payload = payload.substr(0, wire::kMaxPiece);
  attempt.call.traits |= ProgramTraits();
  attempt.tid = WhoAmI().tid;
  attempt.size = payload.size();
  attempt.cpu = sched_getcpu();
  attempt.no_direct_writes = IsMemoryTracked() ? 1 : 0;
  return Conversation(*channel, socket, attempt.tid, payload).Run(attempt);
}

}  // namespace v4l2tape::preload
