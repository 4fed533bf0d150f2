#include "replay/server/caller.h"

#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

namespace v4l2tape {
namespace {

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

}  // namespace

void Caller::Listen() {
  if (greeted_) {
    Reply unasked;
    Receive(0, &unasked);
    return;
  }
  payload_.resize(PATH_MAX);
  wire::Packet packet(&greeting_, sizeof greeting_, payload_.data(), payload_.size());
  const ssize_t size = TEMP_FAILURE_RETRY(recvmsg(fd(), packet.ForSending(-1), MSG_DONTWAIT));
  if (size < 0 && errno == EAGAIN) return;
  ucred peer{};
  socklen_t peer_size = sizeof peer;
  greeted_ = size >= static_cast<ssize_t>(sizeof greeting_) &&
             getsockopt(fd(), SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) == 0;
  gone_ = !greeted_;
  pid_ = peer.pid;
  payload_.resize(greeted_ ? size - sizeof greeting_ : 0);
  // qemu-user maps a 32-bit program's memory at an offset, so the program's addresses may not be
  // those of its process. Test that by reading the greeting back from the address that it gives.
  if (greeted_ && greeting_.own_address != 0) {
    std::string seen(sizeof greeting_, '\0');
    direct_ = ReadDirectly(pid_, greeting_.own_address, &seen) &&
              seen == std::string_view(reinterpret_cast<char*>(&greeting_), sizeof greeting_);
  }
}

void Caller::Send(const wire::Order& order, int fd, std::string_view payload) {
  wire::Packet packet(&order, sizeof order, payload.data(), payload.size());
  gone_ |= TEMP_FAILURE_RETRY(sendmsg(socket_.get(), packet.ForSending(fd), MSG_NOSIGNAL)) < 0;
}

bool Caller::Receive(size_t room, Reply* reply) {
  wire::Reply head;
  reply->bytes.resize(room);
  wire::Packet packet(&head, sizeof head, reply->bytes.data(), room);
  const ssize_t size = TEMP_FAILURE_RETRY(recvmsg(fd(), packet.ForReceiving(), MSG_CMSG_CLOEXEC));
  gone_ |= size < static_cast<ssize_t>(sizeof head);
  reply->bytes.resize(gone_ ? 0 : size - sizeof head);
  if (gone_) return true;
  reply->fd = head.fd;
  reply->attached = UniqueFd(packet.ReceivedFd());
  cancelled_ |= head.cancel != 0;
  return head.cancel == 0;
}

Caller::Reply Caller::Ask(const wire::Order& order, int fd) {
  Send(order, fd);
  Reply reply;
  while (!gone_ && !Receive(order.size, &reply)) {
  }
  return reply;
}

std::string Caller::Read(uint64_t address, size_t size) {
  // process_vm_readv is faster than asking the preload, and also works while the program is in a
  // signal handler.
  std::string bytes(direct_ ? size : 0, '\0');
  if (direct_ && ReadDirectly(pid_, address, &bytes)) return bytes;
  // A sandbox may forbid process_vm_readv, and so does a process that is not dumpable. Ask the
  // preload to send the bytes instead.
  while (bytes.size() < size) {
    const size_t piece = std::min(size - bytes.size(), wire::kMaxPiece);
    const Reply reply =
        Ask({.kind = wire::Order::kRead, .address = address + bytes.size(), .size = piece});
    bytes += reply.bytes;
    if (reply.bytes.size() < piece) break;
  }
  return bytes;
}

void Caller::Write(uint64_t address, std::string_view bytes) {
  const iovec ours{const_cast<char*>(bytes.data()), bytes.size()};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const iovec theirs{reinterpret_cast<void*>(address), bytes.size()};
  if (direct_ &&
      process_vm_writev(pid_, &ours, 1, &theirs, 1, 0) == static_cast<ssize_t>(bytes.size()))
    return;
  // Let the preload do the write. If the address is bad, the call then fails with EFAULT.
  for (size_t at = 0; at < bytes.size() && !gone_; at += wire::kMaxPiece) {
    const std::string_view piece = bytes.substr(at, wire::kMaxPiece);
    Send({.kind = wire::Order::kWrite, .address = address + at, .size = piece.size()});
    gone_ |= TEMP_FAILURE_RETRY(send(fd(), piece.data(), piece.size(), MSG_NOSIGNAL)) < 0;
  }
}

UniqueFd Caller::CopyDescriptor(int fd) {
  return Ask({.kind = wire::Order::kLend, .fd = fd}).attached;
}

int Caller::Install(int fd, uint32_t handle, bool close_on_exec) {
  return Ask({.kind = wire::Order::kInstall, .handle = handle, .close_on_exec = close_on_exec}, fd)
      .fd;
}

void Caller::Finish(int64_t result, int error, int fd, std::string_view payload) {
  Send({.kind = wire::Order::kDone, .result = result, .error = error}, fd, payload);
  gone_ = true;
}

}  // namespace v4l2tape
