#include "fuzz/driver/qemu.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "base/status.h"

namespace v4l2tape::fuzz {

absl::StatusOr<std::unique_ptr<Qemu>> Qemu::Start(const std::string& command,
                                                  const MemoryFile& shared, size_t shared_size,
                                                  const std::string& snapshot) {
  auto qemu = std::make_unique<Qemu>();
  ASSIGN_OR_RETURN(qemu->console_, MemoryFile::Holding(""));
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
    return ErrnoError("cannot make a socket for QEMU's monitor");
  qemu->monitor_ = UniqueFd(ends[0]);
  UniqueFd far_end(ends[1]);
  std::string line = absl::StrFormat(
      "exec %s -no-reboot -serial stdio -chardev socket,id=monitor,fd=%d -mon monitor "
      "-object memory-backend-file,id=shared,share=on,size=%u,mem-path=%s "
      "-device ivshmem-plain,memdev=shared,master=on </dev/null",
      command, far_end.get(), shared_size, shared.path_for_others());
  if (!snapshot.empty()) absl::StrAppend(&line, " -incoming 'exec:cat ", snapshot, "'");
  qemu->pid_ = fork();
  if (qemu->pid_ < 0) return ErrnoError("cannot start QEMU");
  if (qemu->pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    // Ctrl-C must not end the guest first, which would look like a crash.
    setpgid(0, 0);
    fcntl(far_end.get(), F_SETFD, 0);
    for (const int output : {STDOUT_FILENO, STDERR_FILENO}) dup2(qemu->console_.fd.get(), output);
    execl("/bin/sh", "sh", "-c", line.c_str(), nullptr);
    _exit(127);
  }
  far_end = UniqueFd();
  RETURN_IF_ERROR(qemu->Ask("").status());
  RETURN_IF_ERROR(qemu->AwaitRunning());
  return qemu;
}

absl::Status Qemu::AwaitRunning() {
  for (;; usleep(10'000)) {
    ASSIGN_OR_RETURN(const std::string status, Ask("info status\n"));
    if (absl::StrContains(status, "VM status: running")) return absl::OkStatus();
    if (!absl::StrContains(status, "inmigrate")) return Failure("the guest does not run");
  }
}

Qemu::~Qemu() {
  if (HasEnded()) return;
  kill(-pid_, SIGKILL);
  kill(pid_, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
}

bool Qemu::HasEnded() {
  if (pid_ > 0 && waitpid(pid_, nullptr, WNOHANG) != 0) pid_ = -1;
  return pid_ < 0;
}

absl::StatusOr<std::string> Qemu::Ask(const std::string& line) {
  constexpr int kPatienceInMilliseconds = 120'000;
  send(monitor_.get(), line.data(), line.size(), MSG_NOSIGNAL);
  std::string answer;
  while (!answer.ends_with("(qemu) ")) {
    char piece[4096];
    pollfd entry{monitor_.get(), POLLIN, 0};
    if (TEMP_FAILURE_RETRY(poll(&entry, 1, kPatienceInMilliseconds)) <= 0)
      return Failure("QEMU does not answer");
    const ssize_t size = read(monitor_.get(), piece, sizeof piece);
    if (size <= 0) return Failure("the guest's command ended");
    answer.append(piece, size);
  }
  return answer;
}

absl::Status Qemu::Save(const std::string& snapshot) {
  RETURN_IF_ERROR(Ask("migrate_set_parameter max-bandwidth 100G\n").status());
  ASSIGN_OR_RETURN(const std::string said, Ask("migrate \"exec:cat >" + snapshot + "\"\n"));
  ASSIGN_OR_RETURN(const std::string state, Ask("info migrate\n"));
  if (!absl::StrContains(state, "completed"))
    return Failure("QEMU cannot save the guest: " + said.substr(said.find('\n') + 1));
  return Ask("cont\n").status();
}

size_t Qemu::ConsoleSize() const {
  struct stat status {};
  return fstat(console_.fd.get(), &status) == 0 ? status.st_size : 0;
}

std::string Qemu::Console(size_t start) const {
  constexpr size_t kMostText = 1 << 20;
  std::string text = ReadAt(console_.fd.get(), start, kMostText).value_or("");
  std::erase(text, '\r');
  return text;
}

absl::Status Qemu::Failure(const std::string& what) const {
  constexpr size_t kQuoted = 3000;
  return absl::UnavailableError(
      absl::StrCat(what, ". It printed:\n", Console(std::max(ConsoleSize(), kQuoted) - kQuoted)));
}

}  // namespace v4l2tape::fuzz
