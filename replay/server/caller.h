// The server's end of the connection that carries one call of a replayed program (protocol.h). It
// gives access to the memory and the file descriptors of the calling process.

#ifndef V4L2_TAPE_REPLAY_SERVER_CALLER_H_
#define V4L2_TAPE_REPLAY_SERVER_CALLER_H_

#include <sys/types.h>

#include <string>
#include <string_view>

#include "base/file.h"
#include "replay/server/protocol.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// After the program has disconnected, reads return no bytes and writes do nothing.
class Caller : public MemoryReader {
 public:
  explicit Caller(UniqueFd socket) : socket_(std::move(socket)) {}

  // Receives what the program sends without being asked: the initial wire::Greeting, a
  // cancellation, or a hang-up. Call it when fd() is readable.
  void Listen();

  int fd() const { return socket_.get(); }
  bool greeted() const { return greeted_; }
  bool cancelled() const { return cancelled_; }
  bool gone() const { return gone_; }
  pid_t pid() const { return pid_; }
  const wire::Greeting& greeting() const { return greeting_; }
  const std::string& payload() const { return payload_; }

  std::string Read(uint64_t address, size_t size) override;
  void Write(uint64_t address, std::string_view bytes);

  // Returns a duplicate of the program's descriptor `fd`, or an invalid one if `fd` is not open.
  UniqueFd CopyDescriptor(int fd);

  // Passes a duplicate of `fd` to the program, and returns its descriptor number there. `handle` is
  // nonzero if the descriptor is a node socket (see protocol.h).
  int Install(int fd, uint32_t handle, bool close_on_exec);

  // Ends the call with this return value and errno. `fd` is the descriptor to map for an mmap, and
  // `payload` holds the entries of a wait.
  void Finish(int64_t result, int error, int fd = -1, std::string_view payload = {});

 private:
  struct Reply {
    int fd = -1;
    UniqueFd attached;
    std::string bytes;
  };

  void Send(const wire::Order& order, int fd = -1, std::string_view payload = {});
  // Receives one packet with up to `room` bytes of payload. Returns false if it was a cancellation
  // instead of a reply.
  bool Receive(size_t room, Reply* reply);
  Reply Ask(const wire::Order& order, int fd = -1);

  UniqueFd socket_;
  pid_t pid_ = 0;
  wire::Greeting greeting_;
  // Whether process_vm_readv and process_vm_writev can be used with the program's addresses.
  bool direct_ = true;
  std::string payload_;
  bool greeted_ = false;
  bool cancelled_ = false;
  bool gone_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_CALLER_H_
