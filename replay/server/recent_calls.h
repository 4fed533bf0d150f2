// The last few calls that the server has answered, for the report of a divergence.

#ifndef V4L2_TAPE_REPLAY_SERVER_RECENT_CALLS_H_
#define V4L2_TAPE_REPLAY_SERVER_RECENT_CALLS_H_

#include <sys/types.h>

#include <array>
#include <cstddef>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

class RecentCalls {
 public:
  // Takes the contents of `call`, so that nothing is copied or formatted. `error` is the errno of
  // its answer, or 0.
  void Add(pb::Event&& call, int error);

  // One line for each call, oldest first. If any was made by a thread other than `tid`, each line
  // starts with its process and thread.
  std::vector<std::string> Lines(pid_t tid) const;

 private:
  std::array<pb::Event, 5> calls_;
  size_t added_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_RECENT_CALLS_H_
