#include "intercept/signal_relay.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>

#include "base/status.h"

namespace v4l2tape {
namespace {

std::atomic<int> catcher_fd;
std::atomic<bool> any_caught;

void Catch(int number) {
  const int saved_errno = errno;
  const CaughtSignal caught{.number = number, .time = Now()};
  if (write(catcher_fd, &caught, sizeof caught) > 0) any_caught = true;
  errno = saved_errno;
}

// The main loop of the helper child, which runs with all signals blocked. For each signal number
// read from `socket`, it replies whether that signal is pending or arrives within 10 ms.
[[noreturn]] void BearWitness(int socket) {
  // Change the name, or `pkill v4l2-tape` would hit both processes and look like a group signal.
  prctl(PR_SET_NAME, "tape-witness");
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fd != socket) close(fd);
  }
  for (int number = 0; read(socket, &number, sizeof number) > 0;) {
    sigset_t asked;
    sigemptyset(&asked);
    sigaddset(&asked, number);
    const timespec patience = ToTimespec(10 * kMillisecond);
    const bool got = sigtimedwait(&asked, nullptr, &patience) == number;
    if (write(socket, &got, sizeof got) < 0) break;
  }
  _exit(0);
}

}  // namespace

absl::StatusOr<std::unique_ptr<SignalRelay>> SignalRelay::Create() {
  std::unique_ptr<SignalRelay> relay(new SignalRelay);
  RETURN_IF_ERROR(relay->StartWitness());
  int ends[2];
  if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) return ErrnoError("cannot make a pipe");
  relay->caught_ = UniqueFd(ends[0]);
  relay->catcher_ = UniqueFd(ends[1]);
  catcher_fd = ends[1];
  for (const int number :
       {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGCHLD, SIGPIPE, SIGXFSZ}) {
    struct sigaction& original = relay->original_[number];
    sigaction(number, nullptr, &original);
    // v4l2-tape's own writes raise SIGPIPE and SIGXFSZ. Ignoring them makes the write fail instead.
    const bool ignore = number == SIGPIPE || number == SIGXFSZ;
    struct sigaction action {};
    action.sa_handler = ignore ? SIG_IGN : Catch;
    action.sa_flags = SA_RESTART;
    sigaction(number, &action, nullptr);
  }
  return relay;
}

SignalRelay::~SignalRelay() {
  Restore();
  if (witness_ > 0 && waitpid(witness_, nullptr, WNOHANG) == 0) {
    kill(witness_, SIGKILL);
    waitpid(witness_, nullptr, 0);
  }
}

absl::Status SignalRelay::StartWitness() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) {
    return ErrnoError("cannot make a socket pair");
  }
  witness_socket_ = UniqueFd(ends[0]);
  const UniqueFd theirs(ends[1]);
  sigset_t all;
  sigset_t usual;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, &usual);
  witness_ = fork();
  if (witness_ == 0) {
    close(ends[0]);
    BearWitness(ends[1]);
  }
  sigprocmask(SIG_SETMASK, &usual, nullptr);
  return witness_ < 0 ? ErrnoError("cannot start a process") : absl::OkStatus();
}

bool SignalRelay::WitnessGot(int number) const {
  bool got = false;
  return send(witness_socket_.get(), &number, sizeof number, MSG_NOSIGNAL) > 0 &&
         read(witness_socket_.get(), &got, sizeof got) > 0 && got;
}

std::vector<CaughtSignal> SignalRelay::Take() {
  std::vector<CaughtSignal> signals;
  if (!any_caught.exchange(false)) return signals;
  for (CaughtSignal caught; read(caught_.get(), &caught, sizeof caught) > 0;) {
    if (caught.number == SIGCHLD) continue;
    caught.to_group = WitnessGot(caught.number);
    signals.push_back(caught);
  }
  return signals;
}

void SignalRelay::Restore() const {
  for (const auto& [number, action] : original_) sigaction(number, &action, nullptr);
}

}  // namespace v4l2tape
