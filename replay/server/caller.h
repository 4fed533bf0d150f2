// v4l2-tape's end of the connection that carries one call of a replayed program.

#ifndef V4L2_TAPE_REPLAY_SERVER_CALLER_H_
#define V4L2_TAPE_REPLAY_SERVER_CALLER_H_

#include <sys/types.h>

#include <string>
#include <string_view>

#include "base/file.h"
#include "replay/server/protocol.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

// If the program has gone, reads give nothing and writes do nothing.
class Caller : public MemoryReader {
 public:
  explicit Caller(UniqueFd socket) : socket_(std::move(socket)) {}

  // Takes in what the program sent unasked: its greeting, a cancellation, or a hang-up.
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

  // A copy of one of the program's descriptors.
  UniqueFd Borrow(int fd);

  // Gives the program a copy of `fd`, and returns its number there.
  int Install(int fd, uint32_t handle, bool close_on_exec);

  void Finish(int64_t result, int error, int fd = -1, std::string_view payload = {});

 private:
  struct Reply {
    int fd = -1;
    UniqueFd attached;
    std::string bytes;
  };

  void Send(const wire::Order& order, int fd = -1, std::string_view payload = {});
  // Returns false for a cancellation.
  bool Receive(size_t room, Reply* reply);
  Reply Ask(const wire::Order& order, int fd = -1);

  UniqueFd socket_;
  pid_t pid_ = 0;
  wire::Greeting greeting_;
  bool direct_ = true;  // The program's addresses are those of its process.
  std::string payload_;
  bool greeted_ = false;
  bool cancelled_ = false;
  bool gone_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_CALLER_H_
