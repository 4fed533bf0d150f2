#include "replay/server/session_socket.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/status.h"

namespace v4l2tape {
namespace {

sockaddr_un AddressIn(const UniqueFd& folder, const char* name) {
  sockaddr_un address{.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s", folder.get(), name);
  return address;
}

}  // namespace

absl::StatusOr<UniqueFd> ListenIn(const std::string& folder, const char* name, int type) {
  ASSIGN_OR_RETURN(const UniqueFd place, OpenFile(folder, O_PATH));
  sockaddr_un address = AddressIn(place, name);
  UniqueFd listener(socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const int on = 1;
  if (!listener || setsockopt(listener.get(), SOL_SOCKET, SO_PASSCRED, &on, sizeof on) != 0 ||
      bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      chmod(address.sun_path, 0666) != 0 || listen(listener.get(), SOMAXCONN) != 0) {
    return ErrnoError("cannot listen in ", folder);
  }
  return listener;
}

absl::StatusOr<UniqueFd> ConnectIn(const std::string& folder, const char* name, int type) {
  ASSIGN_OR_RETURN(const UniqueFd place, OpenFile(folder, O_PATH));
  sockaddr_un address = AddressIn(place, name);
  UniqueFd connection(socket(AF_UNIX, type | SOCK_CLOEXEC, 0));
  if (!connection ||
      TEMP_FAILURE_RETRY(
          connect(connection.get(), reinterpret_cast<sockaddr*>(&address), sizeof address)) != 0) {
    return ErrnoError("cannot connect in ", folder);
  }
  return connection;
}

}  // namespace v4l2tape
