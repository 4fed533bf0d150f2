// Moves recorded CLOCK_MONOTONIC timestamps to the clock of the replayed program, so that a frame
// is as old as it would be on a camera. The intervals between frames stay as they were.

#ifndef V4L2_TAPE_REPLAY_PLAYER_TIMESTAMPS_H_
#define V4L2_TAPE_REPLAY_PLAYER_TIMESTAMPS_H_

#include <map>
#include <optional>
#include <string>

#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

Nanos TimestampOf(const api::Buffer& buffer);
void SetTimestamp(Nanos time, api::Buffer* buffer);

class Timestamps {
 public:
  // `paced` says that frames come at their recorded times. No timestamp then lies in the future.
  explicit Timestamps(bool paced) : paced_(paced) {}

  // Give it every answer, with the live time.
  void Rebase(Nanos now, pb::Event* answer);

 private:
  bool paced_;
  std::map<std::string, Nanos> offsets_;  // By node, from the first frame of its stream.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_TIMESTAMPS_H_
