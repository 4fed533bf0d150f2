// The sockets on which the program's udev monitors listen. protocol.h describes them.
//
// They get the uevents of the served devices, and those of the host's devices other than its V4L2
// and media nodes, which are hidden.

#ifndef V4L2_TAPE_REPLAY_SERVER_UEVENT_LISTENERS_H_
#define V4L2_TAPE_REPLAY_SERVER_UEVENT_LISTENERS_H_

#include <poll.h>

#include <list>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/file.h"

namespace v4l2tape {

class UeventListeners {
 public:
  static absl::StatusOr<UeventListeners> Create(const std::string& folder);

  // Appends what to wait for. Call Serve when any of it is ready.
  void AddTo(std::vector<pollfd>& polled) const;
  void Serve();

  // A listener whose socket is full loses messages, as on netlink.
  void Send(const std::vector<std::string>& messages);

 private:
  struct Listener {
    UniqueFd socket;
    uint32_t groups = 0;
  };

  explicit UeventListeners(UniqueFd socket) : socket_(std::move(socket)) {}

  void PassOnHostEvents();
  void Deliver(std::string_view message) const;

  UniqueFd socket_;
  std::list<Listener> listeners_;
  UniqueFd host_;  // The real netlink socket, once there has been a listener.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_UEVENT_LISTENERS_H_
