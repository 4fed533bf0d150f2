// One attempt at a call on a node: the preload's side of ../server/protocol.h.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_ATTEMPT_H_
#define V4L2_TAPE_REPLAY_PRELOAD_ATTEMPT_H_

#include <csignal>
#include <string_view>

#include "replay/server/protocol.h"

namespace v4l2tape::preload {

// Maps the shared memory on first use. Returns null if the server is gone.
wire::Channel* ReplayChannel();

// Returns a SOCK_SEQPACKET connection to a socket in the session folder, or -1 with errno set.
int ConnectInSession(const char* name, bool close_on_exec);

// Returns a new node socket, on which the first attempt must be an open, or -1 with errno set.
int ConnectToServer(int flags);

// Returns a close-on-exec duplicate with a high number, so that the program's own descriptors get
// the numbers that they would have had. Returns -1 if the process has no room for one.
int DuplicateHigh(int fd);

// Closes the descriptor unless it is -1. Keeps errno.
void CloseOwn(int fd);

// Blocks every signal in this thread until the end of the scope.
class BlockedSignals {
 public:
  BlockedSignals();
  BlockedSignals(const BlockedSignals&) = delete;
  ~BlockedSignals();

  sigset_t ProgramsMask() const;

  // Whether a signal is pending whose handler will interrupt a blocked ioctl, not restart it.
  bool WouldInterrupt() const;

 private:
  uint64_t programs_mask_ = 0;
};

struct Outcome {
  wire::Order order;  // kDone or kBlocked.
  int fd = -1;        // The borrowed descriptor, which the caller must close.
};

// Makes the attempt over `socket`. The answer to a wait is written back to `payload`. If the server
// is gone the error is ENODEV, as for an unplugged device. Keeps errno.
Outcome MakeAttempt(const BlockedSignals& blocked, int socket, wire::Attempt attempt,
                    std::string_view payload);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_ATTEMPT_H_
