// Sockets that have a name in the session folder. Its path may be too long for sun_path.

#ifndef V4L2_TAPE_REPLAY_SERVER_SESSION_SOCKET_H_
#define V4L2_TAPE_REPLAY_SERVER_SESSION_SOCKET_H_

#include <string>

#include "absl/status/statusor.h"
#include "base/file.h"

namespace v4l2tape {

// Returns a non-blocking listener with SO_PASSCRED, to which any user in the session can connect.
absl::StatusOr<UniqueFd> ListenIn(const std::string& folder, const char* name, int type);

absl::StatusOr<UniqueFd> ConnectIn(const std::string& folder, const char* name, int type);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_SESSION_SOCKET_H_
