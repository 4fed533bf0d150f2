#include "replay/mock/ffmpeg.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "intercept/program_file.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

// The server answers no call while it waits for a frame, so it must not wait for ever.
constexpr int kStuckAfterMs = 60'000;

// Without the variables that make FFmpeg write a log file or colour its messages.
std::vector<std::string> FfmpegEnvironment() {
  std::vector<std::string> entries;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (!text.starts_with("FFREPORT=") && !text.starts_with("AV_LOG_FORCE_"))
      entries.emplace_back(text);
  }
  return entries;
}

// Stores one end of a new connection in `ours`, and returns the other. Unlike a pipe, a socket can
// be written without the risk of SIGPIPE.
absl::StatusOr<UniqueFd> Connect(UniqueFd& ours) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
    return ErrnoError("cannot make a socket pair");
  constexpr int kRoom = 4 << 20;  // The kernel grants what its settings allow.
  for (const int end : ends) setsockopt(end, SOL_SOCKET, SO_SNDBUF, &kRoom, sizeof kRoom);
  ours = UniqueFd(ends[0]);
  return UniqueFd(ends[1]);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Ffmpeg>> Ffmpeg::Start(const std::string& program,
                                                      const std::vector<std::string>& arguments,
                                                      const std::string& purpose, int input) {
  const absl::StatusOr<std::string> path = FindProgram(program);
  if (!path.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat(purpose, " needs the program ", program,
                     ", which is not on the PATH; install FFmpeg, as with `apt install ffmpeg`"));
  }
  std::unique_ptr<Ffmpeg> run(new Ffmpeg(program));
  ASSIGN_OR_RETURN(const UniqueFd their_input, Connect(run->input_));
  ASSIGN_OR_RETURN(const UniqueFd their_output, Connect(run->output_));
  ASSIGN_OR_RETURN(const UniqueFd their_errors, Connect(run->errors_));
  std::vector<std::string> words = {*path, "-loglevel", "repeat+error"};
  if (program == "ffmpeg") words.emplace_back("-nostdin");
  words.insert(words.end(), arguments.begin(), arguments.end());
  ASSIGN_OR_RETURN(run->process_, HelperProcess::Start(words, FfmpegEnvironment(),
                                                       {input >= 0 ? input : their_input.get(),
                                                        their_output.get(), their_errors.get()}));
  return run;
}

void Ffmpeg::TakeMessages() {
  constexpr size_t kKeptAtEachEnd = 2048;
  char text[4096];
  while (errors_) {
    const ssize_t size = recv(errors_.get(), text, sizeof text, MSG_DONTWAIT);
    if (size == 0) errors_ = UniqueFd();
    if (size <= 0) return;
    messages_.append(text, size);
    if (messages_.size() > 2 * kKeptAtEachEnd)
      messages_.erase(kKeptAtEachEnd, messages_.size() - 2 * kKeptAtEachEnd);
  }
}

std::string Ffmpeg::Messages() const {
  std::vector<std::string> lines;
  for (absl::string_view line : absl::StrSplit(messages_, '\n', absl::SkipWhitespace())) {
    // Drop prefixes such as "[h264 @ 0x55d0c8] ", and the name under which FFmpeg knows the file.
    while (!line.empty() && line[0] == '[' && line.find("] ") != line.npos)
      line.remove_prefix(line.find("] ") + 2);
    if (line.substr(0, 5) == "file:" && line.find(": ") != line.npos)
      line.remove_prefix(line.find(": ") + 2);
    std::string shown = Printable(std::string(absl::StripAsciiWhitespace(line).substr(0, 120)));
    if (std::find(lines.begin(), lines.end(), shown) == lines.end())
      lines.push_back(std::move(shown));
  }
  if (lines.size() > 3) lines.erase(lines.begin() + 2, lines.end() - 1);
  return absl::StrJoin(lines, "; ");
}

absl::Status Ffmpeg::Await(int fd, short events, int timeout_ms) {
  while (true) {
    pollfd watched[] = {{fd, events}, {errors_.get(), POLLIN}};
    const int count = poll(watched, 2, timeout_ms);
    if (count < 0 && errno != EINTR) return ErrnoError("cannot wait for ", program_);
    if (count == 0) {
      return absl::DeadlineExceededError(
          absl::StrCat(program_, " has not answered for ", timeout_ms / 1000, " seconds"));
    }
    if (watched[1].revents != 0) TakeMessages();
    if (watched[0].revents != 0) return absl::OkStatus();
  }
}

absl::Status Ffmpeg::Finish() {
  while (errors_) RETURN_IF_ERROR(Await(errors_.get(), POLLIN, kStuckAfterMs));
  const int status = process_->Wait();
  if (status == 0) return absl::OkStatus();
  if (WIFSIGNALED(status))
    return absl::InternalError(absl::StrCat(program_, " was killed by signal ", WTERMSIG(status)));
  return absl::InternalError(
      messages_.empty() ? absl::StrCat(program_, " ended with status ", WEXITSTATUS(status))
                        : absl::StrCat(program_, " failed: ", Messages()));
}

absl::Status Ffmpeg::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    RETURN_IF_ERROR(Await(input_.get(), POLLOUT, kStuckAfterMs));
    const ssize_t size =
        send(input_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (size >= 0) {
      bytes.remove_prefix(size);
    } else if (errno != EAGAIN) {
      RETURN_IF_ERROR(Finish());
      return absl::InternalError(program_ + " has stopped reading");
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<size_t> Ffmpeg::ReadSome(std::span<char> bytes, int timeout_ms) {
  RETURN_IF_ERROR(Await(output_.get(), POLLIN, timeout_ms));
  const ssize_t size = recv(output_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT);
  if (size < 0) return ErrnoError("cannot read from ", program_);
  if (size == 0) RETURN_IF_ERROR(Finish());
  return size;
}

absl::StatusOr<bool> Ffmpeg::Read(std::span<char> bytes) {
  for (size_t done = 0; done < bytes.size();) {
    ASSIGN_OR_RETURN(const size_t size, ReadSome(bytes.subspan(done), kStuckAfterMs));
    if (size == 0 && done == 0) return false;
    if (size == 0) return absl::InternalError(program_ + " ended in the middle of a frame");
    done += size;
  }
  return true;
}

absl::StatusOr<std::string> Ffmpeg::ReadToEnd() {
  std::string output;
  char part[4096];
  while (true) {
    ASSIGN_OR_RETURN(const size_t size, ReadSome(part, /*timeout_ms=*/-1));
    if (size == 0) return output;
    output.append(part, size);
  }
}

std::string FfmpegMatrix(const ColourModel& model) {
  switch (model.matrix) {
    case ColourModel::kBt709:
      return "bt709";
    case ColourModel::kBt2020:
      return "bt2020nc";
    case ColourModel::kSmpte240m:
      return "smpte240m";
    default:
      return "smpte170m";
  }
}

std::string FfmpegRange(const ColourModel& model) { return model.full_range ? "pc" : "tv"; }

std::string FfmpegRate(Nanos period) { return absl::StrCat(kSecond, "/", period); }

}  // namespace v4l2tape::mock
