// Makes the frames of a replay whose trace has only their sizes: a test pattern in the format that
// the program has set, or else flat grey. Messages to the user call them stand-ins.

#ifndef V4L2_TAPE_REPLAY_PLAYER_PLACEHOLDER_FRAMES_H_
#define V4L2_TAPE_REPLAY_PLAYER_PLACEHOLDER_FRAMES_H_

#include <map>
#include <string>
#include <string_view>

#include "pixels/image.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class PlaceholderFrames {
 public:
  // Give it every answer, so that it knows the current format.
  void Follow(const pb::Event& answer);

  // For a frame of `answer`. The bytes live until the next call.
  std::string_view Make(const pb::Event& answer, const pb::Frame& frame);

  bool any_made() const { return any_made_; }

 private:
  struct Stream {
    Image image;
    std::vector<std::string> planes;  // Drawn when first needed.
    bool drawn = false;
    size_t read_so_far = 0;
  };

  std::map<std::string, Stream> streams_;  // By node.
  std::string bytes_;
  bool any_made_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_PLACEHOLDER_FRAMES_H_
