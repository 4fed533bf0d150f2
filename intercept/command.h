// The command that `record` or `replay` runs, from its start to its exit status.

#ifndef V4L2_TAPE_INTERCEPT_COMMAND_H_
#define V4L2_TAPE_INTERCEPT_COMMAND_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "intercept/signal_relay.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// How long after the command's end its other processes are still served.
inline constexpr Nanos kGrace = kSecond;

class Command {
 public:
  // `prepare` runs between fork and exec. It returns false, with errno set, to give up.
  static absl::StatusOr<std::unique_ptr<Command>> Start(
      const std::vector<std::string>& words, const std::vector<std::string>& environment,
      const std::function<bool()>& prepare = nullptr);

  // Readable when PassOnSignals or Ending may have news.
  int fd() const { return relay_->fd(); }

  // Makes sure that the command gets each signal that v4l2-tape got, once, except for
  // `own`. Returns them all.
  std::vector<CaughtSignal> PassOnSignals(int own = 0);

  // Nothing while the command runs.
  const std::optional<pb::Exit>& Ending();

  // The processes that the command started and that still live.
  std::vector<pid_t> Survivors();

  void Send(const pb::Signal& signal) const;

  // Kills the command and all that it has started.
  void KillAll();

 private:
  explicit Command(std::unique_ptr<SignalRelay> relay) : relay_(std::move(relay)) {}

  std::unique_ptr<SignalRelay> relay_;
  pid_t pid_ = -1;
  bool all_gone_ = false;  // Spares another look at every process on the machine.
  std::optional<pb::Exit> ending_;
};

// As a shell reports it: 128+N for a signal.
inline int ExitStatus(const pb::Exit& exit) {
  return exit.signal() != 0 ? 128 + exit.signal() : exit.code();
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_COMMAND_H_
