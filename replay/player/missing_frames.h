// Counts the frames of a replay whose bytes the trace lacks, so that none goes unmentioned. The
// program gets a stand-in for such a capture frame, and such an output frame is not compared.

#ifndef V4L2_TAPE_REPLAY_PLAYER_MISSING_FRAMES_H_
#define V4L2_TAPE_REPLAY_PLAYER_MISSING_FRAMES_H_

#include <map>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

class MissingFrames {
 public:
  // Give it every answer.
  void Follow(const pb::Event& answer);

  // Whether any was lost in the recording, and not left out by an option or by `scrub`.
  bool any_lost() const { return any_lost_; }

  // One line for each direction and reason.
  std::vector<std::string> Remarks() const;

 private:
  std::map<std::pair<bool, pb::Omission>, uint64_t> counts_;  // By "is output", and reason.
  bool any_lost_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_MISSING_FRAMES_H_
