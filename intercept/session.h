// The temporary folder through which a command finds its preload, and the preload finds v4l2-tape.

#ifndef V4L2_TAPE_INTERCEPT_SESSION_H_
#define V4L2_TAPE_INTERCEPT_SESSION_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/file.h"

namespace v4l2tape {

class Session {
 public:
  // `role` is "record" or "replay". `variable` tells that preload where the folder is.
  static absl::StatusOr<Session> Create(const std::string& role, const std::string& variable);

  const std::string& folder() const { return folder_.path(); }

  // This process's environment, with the preload put first.
  std::vector<std::string> Environment() const;

 private:
  Session(TempDir folder, std::string variable)
      : folder_(std::move(folder)), variable_(std::move(variable)) {}

  TempDir folder_;
  std::string variable_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_SESSION_H_
