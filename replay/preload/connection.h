// The replaying preload's end of the conversation about one call (replay/server/protocol.h).

#ifndef V4L2_TAPE_REPLAY_PRELOAD_CONNECTION_H_
#define V4L2_TAPE_REPLAY_PRELOAD_CONNECTION_H_

#include "replay/server/protocol.h"

namespace v4l2tape::preload {

class Connection {
 public:
  // Sends the call. If v4l2-tape has gone, the call fails as on an unplugged device.
  Connection(const wire::Call& call, const void* payload, size_t size);
  Connection(const Connection&) = delete;
  ~Connection();

  // Readable once v4l2-tape has begun to answer.
  int fd() const { return socket_; }

  // Asks for the call to end with EINTR, unless it already has its answer.
  void Cancel();

  // Follows orders to the end. Returns the call's result, and sets errno only if that is -1.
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
