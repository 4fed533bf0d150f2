// The socket on which a program listens for uevents, as a udev monitor does.
//
// Only root can send on a real one. So the program gets a connection to the server instead
// (protocol.h), and these functions make it pass for a NETLINK_KOBJECT_UEVENT socket. Each takes
// the real call, or its result, and leaves any other socket alone.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_UEVENT_SOCKET_H_
#define V4L2_TAPE_REPLAY_PRELOAD_UEVENT_SOCKET_H_

#include <sys/socket.h>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {

int MakeSocket(int domain, int type, int protocol, Callback<int()> real);
int BindSocket(int fd, const sockaddr* address, socklen_t size, Callback<int()> real);
int GetSocketName(int fd, sockaddr* address, socklen_t* size, Callback<int()> real);
int SetSocketOption(int fd, int level, int name, const void* value, Callback<int()> real);
int GetSocketOption(int fd, int level, int name, void* value, const socklen_t* size, int result);
long ReceiveMessage(int fd, msghdr* message, Callback<long()> real);
long ReceiveFrom(int fd, void* bytes, size_t room, sockaddr* address, socklen_t* size,
                 Callback<long()> real);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_UEVENT_SOCKET_H_
