#include "replay/server/node_socket.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/status.h"

namespace v4l2tape {

absl::StatusOr<NodeSocket::Pair> NodeSocket::Pair::Create(bool nonblocking) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
    return ErrnoError("cannot make a descriptor for a node");
  Pair pair{UniqueFd(ends[0]), UniqueFd(ends[1])};
  const int on = 1;
  setsockopt(ends[0], SOL_SOCKET, SO_PASSCRED, &on, sizeof on);
  setsockopt(ends[1], SOL_SOCKET, SO_RCVTIMEO_OLD, &wire::kNodeSocketTimeout,
             sizeof wire::kNodeSocketTimeout);
  fcntl(ends[1], F_SETFL, nonblocking ? O_NONBLOCK : 0);
  struct stat status {};
  fstat(ends[1], &status);
  pair.handle = status.st_ino;
  return pair;
}

bool NodeSocket::Receive() {
  wire::Ring ring;
  wire::Packet packet(ring);
  const ssize_t size =
      recvmsg(fd(), packet.ForReceiving(), MSG_DONTWAIT | MSG_CMSG_CLOEXEC | MSG_TRUNC);
  if (size <= 0) return false;
  UniqueFd attached(packet.ReceivedFd());
  if (size != sizeof ring || ring.slot >= wire::Channel::kSlots) return true;
  if (ring.has_fd == 0) {
    arrivals_.push_back({ring, packet.Sender()});
  } else {
    lender_ = ring;
    lent_ = std::move(attached);
  }
  return true;
}

bool NodeSocket::SendFd(wire::Ring attempt, int fd) const {
  return sendmsg(socket_.get(), wire::Packet(attempt).ForSending(fd),
                 MSG_NOSIGNAL | MSG_DONTWAIT) >= 0;
}

UniqueFd NodeSocket::TakeFd(const wire::Ring& attempt) {
  while (!lent_ || lender_.slot != attempt.slot || lender_.serial != attempt.serial) {
    if (!Receive()) return {};
  }
  return std::exchange(lent_, UniqueFd());
}

}  // namespace v4l2tape
