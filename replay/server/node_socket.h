// The server's end of the socket that a program has for an open node. See protocol.h.

#ifndef V4L2_TAPE_REPLAY_SERVER_NODE_SOCKET_H_
#define V4L2_TAPE_REPLAY_SERVER_NODE_SOCKET_H_

#include <deque>

#include "absl/status/statusor.h"
#include "base/file.h"
#include "replay/server/protocol.h"

namespace v4l2tape {

class NodeSocket {
 public:
  struct Arrival {
    wire::Ring ring;
    pid_t sender;
  };

  // Both ends of a node socket that the server makes itself, to hand one to the program.
  struct Pair {
    static absl::StatusOr<Pair> Create(bool nonblocking);

    UniqueFd ours;
    UniqueFd theirs;
    uint32_t handle = 0;
  };

  // `socket` must have SO_PASSCRED set.
  explicit NodeSocket(UniqueFd socket) : socket_(std::move(socket)) {}

  int fd() const { return socket_.get(); }

  // Takes one packet, if there is one. A packet that is not a Ring, such as the bytes of a write
  // that bypassed the preload, is dropped.
  bool Receive();

  // The attempts that have been received and not yet taken, oldest first.
  std::deque<Arrival>& arrivals() { return arrivals_; }

  bool SendFd(wire::Ring attempt, int fd) const;

  // The descriptor that the attempt has just sent, or an invalid one.
  UniqueFd TakeFd(const wire::Ring& attempt);

 private:
  UniqueFd socket_;
  std::deque<Arrival> arrivals_;
  wire::Ring lender_;
  UniqueFd lent_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_NODE_SOCKET_H_
