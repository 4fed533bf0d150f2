// Wrappers for the socket functions that a udev monitor uses. See uevent_socket.h.

#include "replay/preload/uevent_socket.h"

namespace v4l2tape::preload {

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_SOCKET_CALLS(setsockopt, getsockopt, recvmsg)                                  \
  WRAP(int, setsockopt, (int fd, int level, int name, const void* value, socklen_t size)) { \
    return SetSocketOption(fd, level, name, value,                                          \
                           [&] { return NEXT(setsockopt)(fd, level, name, value, size); }); \
  }                                                                                         \
  WRAP(int, getsockopt, (int fd, int level, int name, void* value, socklen_t* size)) {      \
    return GetSocketOption(fd, level, name, value, size,                                    \
                           NEXT(getsockopt)(fd, level, name, value, size));                 \
  }                                                                                         \
  WRAP(ssize_t, recvmsg, (int fd, msghdr* message, int flags)) {                            \
    return ReceiveMessage(fd, message,                                                      \
                          [&]() -> long { return NEXT(recvmsg)(fd, message, flags); });     \
  }

WRAP_SOCKET_CALLS(setsockopt, getsockopt, recvmsg)
#if __TIMESIZE == 32
WRAP_SOCKET_CALLS(__setsockopt64, __getsockopt64, __recvmsg64)
#endif

WRAP(ssize_t, __recvfrom_chk,
     (int fd, void* bytes, size_t size, size_t room, int flags, sockaddr* address,
      socklen_t* length)) {
  return ReceiveFrom(fd, bytes, size, address, length, [&]() -> long {
    return NEXT(__recvfrom_chk)(fd, bytes, size, room, flags, address, length);
  });
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

WRAP(ssize_t, recvfrom,
     (int fd, void* bytes, size_t size, int flags, sockaddr* address, socklen_t* length)) {
  return ReceiveFrom(fd, bytes, size, address, length, [&]() -> long {
    return NEXT(recvfrom)(fd, bytes, size, flags, address, length);
  });
}

WRAP(int, socket, (int domain, int type, int protocol)) {
  return MakeSocket(domain, type, protocol, [&] { return NEXT(socket)(domain, type, protocol); });
}

WRAP(int, bind, (int fd, const sockaddr* address, socklen_t size)) {
  return BindSocket(fd, address, size, [&] { return NEXT(bind)(fd, address, size); });
}

WRAP(int, getsockname, (int fd, sockaddr* address, socklen_t* size)) {
  return GetSocketName(fd, address, size, [&] { return NEXT(getsockname)(fd, address, size); });
}

}  // namespace v4l2tape::preload
