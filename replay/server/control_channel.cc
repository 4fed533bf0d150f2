#include "replay/server/control_channel.h"

#include <sys/socket.h>
#include <unistd.h>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "base/status.h"
#include "replay/server/protocol.h"
#include "replay/server/session_socket.h"

namespace v4l2tape {
namespace {

constexpr char kControlSocket[] = "control";
constexpr size_t kLongestRequest = 4 << 20;
constexpr char kSuccess = '+';
constexpr char kFailure = '-';

std::string EncodeRequest(const ControlRequest& request) {
  std::string text;
  const auto add = [&](char letter, const std::vector<std::string>& values) {
    for (const std::string& value : values) text += letter + value + '\0';
  };
  add('d', {request.device});
  add('w', {request.folder});
  add('p', request.setup.paths);
  add('s', request.setup.sources);
  add('f', request.setup.faults);
  add('n', {absl::StrCat(request.setup.cameras)});
  if (request.setup.realtime) add('r', {""});
  // Last, so that a request which was cut off is not valid.
  add('v', {absl::StrCat(int{request.verb})});
  return text;
}

absl::StatusOr<ControlRequest> DecodeRequest(const std::string& text) {
  ControlRequest request;
  uint32_t verb = UINT32_MAX;
  bool valid = text.ends_with('\0');
  for (const absl::string_view field : absl::StrSplit(text, '\0', absl::SkipEmpty())) {
    const std::string value(field.substr(1));
    if (field[0] == 'd') request.device = value;
    if (field[0] == 'w') request.folder = value;
    if (field[0] == 'p') request.setup.paths.push_back(value);
    if (field[0] == 's') request.setup.sources.push_back(value);
    if (field[0] == 'f') request.setup.faults.push_back(value);
    if (field[0] == 'n') valid &= absl::SimpleAtoi(value, &request.setup.cameras);
    if (field[0] == 'r') request.setup.realtime = true;
    if (field[0] == 'v') valid &= absl::SimpleAtoi(value, &verb);
  }
  if (!valid || verb > ControlRequest::kCalls)
    return absl::InvalidArgumentError("the mock does not understand the request");
  request.verb = static_cast<ControlRequest::Verb>(verb);
  return request;
}

// The server opens files with its own rights, which a command that has changed its user has lost.
absl::Status CheckSender(int socket, const ControlRequest& request) {
  ucred sender{.uid = static_cast<uid_t>(-1)};
  socklen_t size = sizeof sender;
  getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &sender, &size);
  if (sender.uid == geteuid() || sender.uid == 0 ||
      (request.setup.paths.empty() && request.setup.sources.empty()))
    return absl::OkStatus();
  return absl::PermissionDeniedError("only the user who started the mock may make it read files");
}

// Appends what can be read without blocking, or until the end if the socket blocks. Returns
// whether the end was reached.
bool ReadAvailable(int socket, size_t limit, std::string& text) {
  char piece[16 << 10];
  ssize_t size = 0;
  while (text.size() < limit && (size = TEMP_FAILURE_RETRY(read(socket, piece, sizeof piece))) > 0)
    text.append(piece, size);
  return size >= 0 || errno != EAGAIN;
}

// Returns false if the socket is full.
bool SendRest(int socket, const std::string& text, size_t& sent) {
  while (sent < text.size()) {
    const ssize_t size =
        TEMP_FAILURE_RETRY(send(socket, text.data() + sent, text.size() - sent, MSG_NOSIGNAL));
    if (size < 0) return errno != EAGAIN;
    sent += size;
  }
  return true;
}

}  // namespace

absl::StatusOr<std::string> SendControlRequest(const ControlRequest& request) {
  const char* folder = getenv(wire::kReplayVariable);
  if (folder == nullptr) {
    return absl::FailedPreconditionError(
        "ctl works only inside the command of a mock, as in: v4l2-tape mock -- sh");
  }
  const absl::StatusOr<UniqueFd> socket = ConnectIn(folder, kControlSocket, SOCK_STREAM);
  if (!socket.ok()) {
    return absl::UnavailableError(
        absl::StrCat("the mock has ended, or cannot be reached: ", socket.status().message()));
  }
  size_t sent = 0;
  SendRest(socket->get(), EncodeRequest(request), sent);
  shutdown(socket->get(), SHUT_WR);
  std::string reply;
  ReadAvailable(socket->get(), SIZE_MAX, reply);
  if (reply.size() < 2 || !reply.ends_with('\0'))
    return absl::UnavailableError("the mock ended before it answered");
  std::string text = reply.substr(1, reply.size() - 2);
  if (reply[0] != kSuccess) return absl::FailedPreconditionError(text);
  return text;
}

absl::StatusOr<ControlChannel> ControlChannel::Create(const std::string& folder) {
  ASSIGN_OR_RETURN(UniqueFd listener, ListenIn(folder, kControlSocket, SOCK_STREAM));
  return ControlChannel(std::move(listener));
}

void ControlChannel::AddTo(std::vector<pollfd>& polled) const {
  polled.push_back({listener_.get(), POLLIN, 0});
  for (const Connection& each : connections_)
    polled.push_back({each.socket.get(), each.reply.empty() ? short{POLLIN} : short{POLLOUT}, 0});
}

void ControlChannel::Serve(Handler handler) {
  while (UniqueFd socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)})
    connections_.push_back({std::move(socket)});
  connections_.remove_if([&](Connection& each) { return Advance(each, handler); });
}

bool ControlChannel::Advance(Connection& connection, Handler handler) {
  const int socket = connection.socket.get();
  if (connection.reply.empty()) {
    if (!ReadAvailable(socket, kLongestRequest, connection.request)) return false;
    const auto result = [&]() -> absl::StatusOr<std::string> {
      ASSIGN_OR_RETURN(const ControlRequest request, DecodeRequest(connection.request));
      RETURN_IF_ERROR(CheckSender(socket, request));
      return handler(request);
    }();
    connection.reply =
        (result.ok() ? kSuccess + *result : kFailure + std::string(result.status().message())) +
        '\0';
  }
  return SendRest(socket, connection.reply, connection.sent);
}

}  // namespace v4l2tape
