// What the user asks of a mock: at its start with the arguments of `mock`, and later with `ctl`.

#ifndef V4L2_TAPE_REPLAY_CONTROL_H_
#define V4L2_TAPE_REPLAY_CONTROL_H_

#include <cstdint>
#include <string>
#include <vector>

namespace v4l2tape {

struct MockSetup {
  std::vector<std::string> paths;    // Traces and listings. None means the default webcam.
  uint32_t cameras = 0;              // 0 if not given.
  std::vector<std::string> sources;  // Each is [NODE=]PATH.
  std::vector<std::string> faults;   // Each is [NODE=]SPEC.
  bool realtime = false;
};

// Starts each line of a reply that is a remark for the user, and not output.
inline constexpr char kRemarkMark = '#';

struct ControlRequest {
  enum Verb : uint8_t { kUnplug, kPlug, kSource, kFault, kReset, kLoad, kCalls };

  Verb verb = kCalls;
  std::string device;  // A node of the camera that is meant, or "" for all cameras.
  MockSetup setup;     // All of it for kLoad, the sources for kSource, the faults for kFault.
  std::string folder;  // Relative paths start here.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_CONTROL_H_
