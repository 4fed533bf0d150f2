// Carries the requests of `v4l2-tape ctl` to the server, over the socket `control` in the session
// folder.
//
// The sender writes a list of fields and shuts down its side. Each field is a letter and a value,
// and ends in a NUL. The reply is one letter for success or failure, then text, then a NUL.

#ifndef V4L2_TAPE_REPLAY_SERVER_CONTROL_CHANNEL_H_
#define V4L2_TAPE_REPLAY_SERVER_CONTROL_CHANNEL_H_

#include <poll.h>

#include <list>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "base/file.h"
#include "replay/control.h"

namespace v4l2tape {

// Sends the request to the server that this process runs under, and waits for the reply.
absl::StatusOr<std::string> SendControlRequest(const ControlRequest& request);

// The server's side. It never blocks, so a sender that is stopped holds up nobody else.
class ControlChannel {
 public:
  using Handler = absl::FunctionRef<absl::StatusOr<std::string>(const ControlRequest&)>;

  static absl::StatusOr<ControlChannel> Create(const std::string& folder);

  // Appends what to wait for. Call Serve when any of it is ready.
  void AddTo(std::vector<pollfd>& polled) const;
  void Serve(Handler handler);

 private:
  struct Connection {
    UniqueFd socket;
    std::string request;
    std::string reply;
    size_t sent = 0;
  };

  explicit ControlChannel(UniqueFd listener) : listener_(std::move(listener)) {}

  // Returns whether the connection has ended.
  static bool Advance(Connection& connection, Handler handler);

  UniqueFd listener_;
  std::list<Connection> connections_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_CONTROL_CHANNEL_H_
