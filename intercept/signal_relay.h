// Catches the signals that would end v4l2-tape, so that it can pass them on and finish its work.

#ifndef V4L2_TAPE_INTERCEPT_SIGNAL_RELAY_H_
#define V4L2_TAPE_INTERCEPT_SIGNAL_RELAY_H_

#include <sys/types.h>

#include <csignal>
#include <map>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "base/file.h"

namespace v4l2tape {

struct CaughtSignal {
  int number = 0;
  bool to_group = false;  // Sent to the whole process group, so the command has it already.
  Nanos time = 0;
};

// A process may have only one at a time.
class SignalRelay {
 public:
  static absl::StatusOr<std::unique_ptr<SignalRelay>> Create();
  ~SignalRelay();

  // Readable after a signal, SIGCHLD included.
  int fd() const { return caught_.get(); }

  // The signals since the last call, without SIGCHLD. Costs no system call if there was none.
  std::vector<CaughtSignal> Take();

  // Gives back the dispositions that this process started with. Safe between fork and exec.
  void Restore() const;

  // A child that only tells signals to the group from signals to this process.
  pid_t witness() const { return witness_; }

 private:
  SignalRelay() = default;
  absl::Status StartWitness();
  bool WitnessGot(int number) const;

  UniqueFd caught_;
  UniqueFd catcher_;
  UniqueFd witness_socket_;
  pid_t witness_ = -1;
  std::map<int, struct sigaction> original_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_SIGNAL_RELAY_H_
