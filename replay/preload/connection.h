// The replay preload's connection to the server for one call. replay/server/protocol.h describes
// the protocol.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_CONNECTION_H_
#define V4L2_TAPE_REPLAY_PRELOAD_CONNECTION_H_

#include "replay/server/protocol.h"

namespace v4l2tape::preload {

class Connection {
 public:
  // Connects and sends the call. If the server is gone, Finish fails with ENODEV, as a call on an
  // unplugged device does.
  Connection(const wire::Call& call, const void* payload, size_t size);
  Connection(const Connection&) = delete;
  ~Connection();

  // The socket. It becomes readable when the server starts to answer.
  int fd() const { return socket_; }

  // Asks the server to end the call with EINTR, unless it has already been answered.
  void Cancel();

  // Executes the server's orders until kDone, whose payload goes to the `room` bytes at `payload`.
  // Returns the call's result, and sets errno only if that is -1.
  int64_t Finish(void* payload = nullptr, size_t room = 0);

  // The descriptor that came with kDone. It is closed with the connection.
  int attached_fd() const { return attached_fd_; }

 private:
  void Send(const wire::Reply& reply, const void* payload = nullptr, size_t size = 0, int fd = -1);
  void Obey(const wire::Order& order, int fd);

  wire::Greeting greeting_;
  int socket_ = -1;
  int attached_fd_ = -1;
  int error_ = 0;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_CONNECTION_H_
