#include "replay/preload/uevent_socket.h"

#include <fcntl.h>
#include <linux/netlink.h>
#include <sys/un.h>

#include <algorithm>

#include "intercept/preload/descriptors.h"
#include "replay/preload/attempt.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload {
namespace {

// Known from the peer's name, so that it holds after dup, exec and SCM_RIGHTS.
bool IsUeventSocket(int fd) {
  const KeepErrno keep;
  sockaddr_un peer{};
  socklen_t size = sizeof peer - 1;
  return SessionFolder() != nullptr && Syscall(SYS_getpeername, fd, &peer, &size) == 0 &&
         peer.sun_family == AF_UNIX &&
         std::string_view(peer.sun_path).ends_with(wire::kUeventSocket);
}

int Subscribe(int fd, wire::UeventGroups groups) {
  const KeepErrno keep;
  Syscall(SYS_sendto, fd, &groups, sizeof groups, MSG_NOSIGNAL | MSG_DONTWAIT);
  return 0;
}

// What the program allows for an address, before the kernel overwrites that with its length.
socklen_t RoomIn(const void* address, const socklen_t* size) {
  return address != nullptr && ReadableBytes(AddressOf(size), sizeof *size) == sizeof *size ? *size
                                                                                            : 0;
}

bool IsUnixAddress(const void* address, socklen_t room, const socklen_t* size) {
  return room >= sizeof(sa_family_t) && *size >= sizeof(sa_family_t) &&
         static_cast<const sockaddr*>(address)->sa_family == AF_UNIX;
}

void StoreAddress(uint32_t port, uint32_t groups, void* address, socklen_t room, socklen_t* size) {
  if (address == nullptr) return;
  const sockaddr_nl own{.nl_family = AF_NETLINK, .nl_pid = port, .nl_groups = groups};
  CopyUnchecked(address, &own, std::min<size_t>(room, sizeof own));
  *size = sizeof own;
}

// The kernel sends from port 0, and udev from a port of its own.
void StoreSender(bool is_udev, void* address, socklen_t room, socklen_t* size) {
  StoreAddress(is_udev ? 1 : 0, is_udev ? wire::kUdevGroup : wire::kKernelGroup, address, room,
               size);
}

bool IsFromUdev(const void* bytes, size_t size) {
  return size >= sizeof wire::kUdevPrefix &&
         memcmp(bytes, wire::kUdevPrefix, sizeof wire::kUdevPrefix) == 0;
}

}  // namespace

int MakeSocket(int domain, int type, int protocol, Callback<int()> real) {
  if (domain != AF_NETLINK || protocol != NETLINK_KOBJECT_UEVENT || SessionFolder() == nullptr)
    return real();
  const int fd = ConnectInSession(wire::kUeventSocket, (type & SOCK_CLOEXEC) != 0);
  if (fd < 0) return real();
  Forget(fd);
  if ((type & SOCK_NONBLOCK) != 0) Syscall(SYS_fcntl, fd, F_SETFL, O_NONBLOCK);
  return fd;
}

int BindSocket(int fd, const sockaddr* address, socklen_t size, Callback<int()> real) {
  sockaddr_nl asked{};
  if (size < sizeof asked || !IsUeventSocket(fd)) return real();
  if (ReadableBytes(AddressOf(address), sizeof asked) != sizeof asked) return Fail(EFAULT);
  CopyUnchecked(&asked, address, sizeof asked);
  if (asked.nl_family != AF_NETLINK) return Fail(EINVAL);
  return Subscribe(fd, {.left = UINT32_MAX, .joined = asked.nl_groups});
}

int GetSocketName(int fd, sockaddr* address, socklen_t* size, Callback<int()> real) {
  const socklen_t room = RoomIn(address, size);
  const int result = real();
  struct stat64 status {};
  if (result == 0 && IsUnixAddress(address, room, size) && IsUeventSocket(fd) &&
      KernelStat(fd, "", &status, AT_EMPTY_PATH) == 0)
    StoreAddress(static_cast<uint32_t>(status.st_ino), 0, address, room, size);
  return result;
}

int SetSocketOption(int fd, int level, int name, const void* value, Callback<int()> real) {
  if (level != SOL_NETLINK || !IsUeventSocket(fd)) return real();
  if (name != NETLINK_ADD_MEMBERSHIP && name != NETLINK_DROP_MEMBERSHIP) return 0;
  uint32_t group = 0;
  if (ReadableBytes(AddressOf(value), sizeof group) != sizeof group) return Fail(EFAULT);
  CopyUnchecked(&group, value, sizeof group);
  if (group == 0 || group > 32) return Fail(EINVAL);
  const uint32_t bit = 1U << (group - 1);
  return Subscribe(fd, {.left = bit, .joined = name == NETLINK_ADD_MEMBERSHIP ? bit : 0});
}

int GetSocketOption(int fd, int level, int name, void* value, const socklen_t* size, int result) {
  if (result != 0 || level != SOL_SOCKET ||
      (name != SO_DOMAIN && name != SO_TYPE && name != SO_PROTOCOL) || *size != sizeof(int) ||
      !IsUeventSocket(fd))
    return result;
  const int answer = name == SO_DOMAIN ? AF_NETLINK
                     : name == SO_TYPE ? static_cast<int>(SOCK_RAW)
                                       : NETLINK_KOBJECT_UEVENT;
  CopyUnchecked(value, &answer, sizeof answer);
  return 0;
}

long ReceiveMessage(int fd, msghdr* message, Callback<long()> real) {
  if (SessionFolder() == nullptr ||
      ReadableBytes(AddressOf(message), sizeof *message) != sizeof *message)
    return real();
  const socklen_t room = message->msg_name != nullptr ? message->msg_namelen : 0;
  const long size = real();
  if (size <= 0) return size;
  cmsghdr* control = CMSG_FIRSTHDR(message);
  const bool has_credentials = control != nullptr && control->cmsg_level == SOL_SOCKET &&
                               control->cmsg_type == SCM_CREDENTIALS &&
                               control->cmsg_len == CMSG_LEN(sizeof(ucred));
  if ((!has_credentials && !IsUnixAddress(message->msg_name, room, &message->msg_namelen)) ||
      !IsUeventSocket(fd))
    return size;
  const bool is_udev =
      message->msg_iovlen > 0 &&
      IsFromUdev(message->msg_iov[0].iov_base, std::min<size_t>(size, message->msg_iov[0].iov_len));
  StoreSender(is_udev, message->msg_name, room, &message->msg_namelen);
  // Listeners ignore a message that is not from root.
  const ucred root{.pid = is_udev ? 1 : 0, .uid = 0, .gid = 0};
  if (has_credentials) CopyUnchecked(CMSG_DATA(control), &root, sizeof root);
  return size;
}

long ReceiveFrom(int fd, void* bytes, size_t room, sockaddr* address, socklen_t* size,
                 Callback<long()> real) {
  const socklen_t address_room = RoomIn(address, size);
  const long result = real();
  if (result > 0 && IsUnixAddress(address, address_room, size) && IsUeventSocket(fd))
    StoreSender(IsFromUdev(bytes, std::min<size_t>(result, room)), address, address_room, size);
  return result;
}

}  // namespace v4l2tape::preload
