// The server's side of one attempt at a call (protocol.h). It gives access to the memory and the
// file descriptors of the calling process, which waits until Finish or Block.

#ifndef V4L2_TAPE_REPLAY_SERVER_CALLER_H_
#define V4L2_TAPE_REPLAY_SERVER_CALLER_H_

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>

#include "base/file.h"
#include "replay/server/node_socket.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// After the program has died, reads return no bytes and writes do nothing.
class Caller : public MemoryReader {
 public:
  // If the slot no longer holds the attempt that `arrival` names, the caller is gone at once.
  Caller(wire::Channel& channel, NodeSocket& socket, const NodeSocket::Arrival& arrival);

  bool gone() const { return gone_; }
  pid_t pid() const { return pid_; }
  const wire::Attempt& attempt() const { return attempt_; }
  const std::string& payload() const { return payload_; }

  std::string Read(uint64_t address, size_t size) override;

  // The bytes may arrive as late as the end of the call. A bad address fails it with EFAULT.
  void Write(uint64_t address, std::string_view bytes);

  // Replaces the entries of a wait.
  void WritePayload(std::string_view bytes) { Queue(wire::WriteHead::kToPayload, bytes); }

  // Returns a duplicate of the program's descriptor `fd`, or an invalid one if `fd` is not open.
  UniqueFd CopyDescriptor(int fd);

  // Passes a duplicate of `fd` to the program, and returns its descriptor number there. `handle` is
  // nonzero if the descriptor is a node socket.
  int Install(int fd, uint32_t handle, bool close_on_exec);

  // Passes a duplicate of `fd` to the preload, for its own use in this call.
  void Lend(int fd);

  // Ends the call with this return value and errno. See wire::Order for `size`.
  void Finish(int64_t result, int error, uint64_t size = 0);

  // Ends the attempt without an answer. The program makes another when the returned descriptor is
  // closed. If the program gives the call up, that descriptor polls as POLLERR.
  UniqueFd Block(Nanos began, bool interruptible);

 private:
  // Whether process_vm_readv and process_vm_writev can be tried with the program's addresses.
  bool HasOwnAddresses();
  void Queue(uint64_t address, std::string_view bytes);
  void Give(wire::Order order);
  // Gives the order and returns the reply, or -1 if the program is gone.
  int Ask(const wire::Order& order);

  wire::Slot& slot_;
  NodeSocket& socket_;
  wire::Ring ring_;
  pid_t pid_;
  wire::Attempt attempt_;  // A copy, because the program can write to the slot at any time.
  std::string payload_;
  size_t queued_ = 0;  // The bytes of writes in the slot.
  std::optional<bool> own_addresses_;
  bool gone_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_CALLER_H_
