#include "replay/preload/connection.h"

#include <fcntl.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstdio>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/libc.h"

namespace v4l2tape::preload {
namespace {

// Moves the socket to a high descriptor number, so that the program's own descriptors get the
// numbers that they had in the recording.
int MoveUp(int fd) {
  constexpr int kHighFd = 256;
  const long moved = Syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, kHighFd);
  if (moved < 0) return fd;
  Syscall(SYS_close, fd);
  return static_cast<int>(moved);
}

bool Transmit(int socket, wire::Packet&& packet, int fd) {
  return TEMP_FAILURE_RETRY(Syscall(SYS_sendmsg, socket, packet.ForSending(fd), MSG_NOSIGNAL)) >= 0;
}

}  // namespace

Connection::Connection(const wire::Call& call, const void* payload, size_t size) {
  const KeepErrno keep;
  socket_ = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
  if (socket_ < 0) {
    error_ = errno;
    return;
  }
  socket_ = MoveUp(socket_);
  sockaddr_un address{.sun_family = AF_UNIX};
  long folder = -1;
  if (snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", SessionFolder()) >=
      static_cast<int>(sizeof address.sun_path)) {
    folder = Syscall(SYS_openat, AT_FDCWD, SessionFolder(), O_PATH | O_CLOEXEC);
    snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%ld/socket", folder);
  }
  const bool connected =
      TEMP_FAILURE_RETRY(Syscall(SYS_connect, socket_, &address, sizeof address)) == 0;
  if (folder >= 0) Syscall(SYS_close, folder);
  greeting_ = {call, static_cast<uint32_t>(gettid())};
  if (sizeof(void*) == 4) greeting_.own_address = AddressOf(&greeting_);
  if (!connected || !Transmit(socket_, {&greeting_, sizeof greeting_, payload, size}, -1)) {
    error_ = ENODEV;
  }
}

Connection::~Connection() {
  const KeepErrno keep;
  if (socket_ >= 0) Syscall(SYS_close, socket_);
  if (attached_fd_ >= 0) Syscall(SYS_close, attached_fd_);
}

void Connection::Send(const wire::Reply& reply, const void* payload, size_t size, int fd) {
  // sendmsg fails if `fd` is not open. The server still waits for a reply, so send one without it.
  if (!Transmit(socket_, {&reply, sizeof reply, payload, size}, fd) && fd >= 0) Send(reply);
}

void Connection::Cancel() {
  const KeepErrno keep;
  Send({.cancel = 1});
}

void Connection::Obey(const wire::Order& order, int fd) {
  switch (order.kind) {
    case wire::Order::kRead:
      return Send({}, PointerTo(order.address), ReadableBytes(order.address, order.size));
    case wire::Order::kWrite:
      // Read straight into the program's memory. A bad address then gives EFAULT, as from a driver.
      if (TEMP_FAILURE_RETRY(Syscall(SYS_read, socket_, order.address, order.size)) < 0) {
        error_ = EFAULT;
      }
      return;
    case wire::Order::kLend:
      return Send({}, nullptr, 0, order.fd);
    default:
      if (fd < 0) error_ = EMFILE;
      if (order.close_on_exec == 0) Syscall(SYS_fcntl, fd, F_SETFD, 0);
      Forget(fd);
      SetHandle(fd, order.handle);
      return Send({.fd = fd});
  }
}

int64_t Connection::Finish(void* payload, size_t room) {
  if (error_ != 0) return Fail(error_);
  const int saved_errno = errno;
  while (true) {
    wire::Order order;
    wire::Packet packet(&order, sizeof order, payload, room);
    // Under SA_RESTART the kernel restarts this, just as it would restart a blocked ioctl.
    const long size = Syscall(SYS_recvmsg, socket_, packet.ForReceiving(), MSG_CMSG_CLOEXEC);
    if (size < 0 && (errno == EINTR || errno == ECONNRESET)) {
      // ECONNRESET means that the server closed the connection without reading our cancellation.
      // Its answer is still queued on the socket, so receive again.
      if (errno == EINTR) Cancel();
      continue;
    }
    if (size < static_cast<long>(sizeof order)) return Fail(ENODEV);
    if (order.kind != wire::Order::kDone) {
      Obey(order, packet.ReceivedFd());
      continue;
    }
    attached_fd_ = packet.ReceivedFd();
    if (error_ != 0 || order.error != 0) return Fail(error_ != 0 ? error_ : order.error);
    errno = saved_errno;
    return order.result;
  }
}

}  // namespace v4l2tape::preload
