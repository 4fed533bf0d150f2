// Catches the signals that would terminate v4l2-tape, so that it can forward them to the command
// and then finish its own work.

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

// Installs process-wide signal handlers, so only one instance may exist at a time.
class SignalRelay {
 public:
  static absl::StatusOr<std::unique_ptr<SignalRelay>> Create();
  ~SignalRelay();

  // A descriptor that becomes readable when a signal is caught, including SIGCHLD.
  int fd() const { return caught_.get(); }

  // Returns the signals caught since the last call, except SIGCHLD. Makes no system call if there
  // were none.
  std::vector<CaughtSignal> Take();

  // Restores the signal dispositions from before Create. Safe to call between fork and exec.
  void Restore() const;

  // The pid of a helper child in this process group. If a signal reaches the helper too, it was
  // sent to the whole group rather than to this process alone.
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
