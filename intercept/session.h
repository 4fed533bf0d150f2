// The temporary folder of one run. It holds the links to the preload library that LD_PRELOAD names,
// and the files through which the preload connects to v4l2-tape.

#ifndef V4L2_TAPE_INTERCEPT_SESSION_H_
#define V4L2_TAPE_INTERCEPT_SESSION_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/file.h"

namespace v4l2tape {

class Session {
 public:
  // `role` is "record" or "replay", and selects the preload library. `variable` is the environment
  // variable that passes the folder's path to it.
  static absl::StatusOr<Session> Create(const std::string& role, const std::string& variable);

  const std::string& folder() const { return folder_.path(); }

  // The environment for the command: this process's own, with the preload first in LD_PRELOAD and
  // with `variable` set.
  std::vector<std::string> Environment() const;

 private:
  Session(TempDir folder, std::string variable)
      : folder_(std::move(folder)), variable_(std::move(variable)) {}

  TempDir folder_;
  std::string variable_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_SESSION_H_
