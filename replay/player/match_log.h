// The player's debug log: for each call, which recorded event it matched or what it waits for.
//
//   4021/4023 /dev/video0 VIDIOC_DQBUF {...}: waits for another thread to make event 17
//   4021/4023 /dev/video0 VIDIOC_DQBUF {...}: matches event 18
//
// A line starts with the process and the thread. A waiting call is asked about many times, and gets
// a new line only when the reason changes.

#ifndef V4L2_TAPE_REPLAY_PLAYER_MATCH_LOG_H_
#define V4L2_TAPE_REPLAY_PLAYER_MATCH_LOG_H_

#include <functional>
#include <map>
#include <string>

#include "replay/device.h"

namespace v4l2tape {

// What the player made of a call. It is cheap to make, whether or not it is logged.
struct Decision {
  const char* text = "";
  uint64_t event = 0;  // If it is not 0, " event N" follows the text.
};

class MatchLog {
 public:
  // Takes each line, without a newline. An empty function turns the log off.
  using Output = std::function<void(const std::string&)>;

  explicit MatchLog(Output output) : output_(std::move(output)) {}

  void Add(const Call& call, Decision decision, bool waits);
  void AddSignal(int number, uint64_t event) const;
  void AddHotplug(const pb::Event& hotplug, uint64_t event) const;

 private:
  Output output_;
  std::map<uint32_t, std::pair<Nanos, std::string>>
      waiting_;  // By thread: its call's start and line.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_MATCH_LOG_H_
