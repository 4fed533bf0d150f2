// Runs a program against a mocked or replayed camera. Needs C++17 and an installed v4l2-tape.
//
//   v4l2_tape::Camera camera = v4l2_tape::Camera::Mock({"webcam.tape"}).WithFault("unplug@30");
//   int status = camera.Run({"./recorder", "/dev/video0"});

#ifndef V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_
#define V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

namespace v4l2_tape {

// The exit statuses that are v4l2-tape's own.
inline constexpr int kDiverged = 122;
inline constexpr int kFailed = 125;

class Camera {
 public:
  // A device that any program can use.
  static Camera Mock(const std::vector<std::string>& traces) {
    Camera camera("mock");
    camera.words_.insert(camera.words_.end(), traces.begin(), traces.end());
    return camera;
  }

  // The recorded answers, for the recorded calls only.
  static Camera Replay(const std::string& trace) { return Camera("replay").With(trace); }

  // `spec` is as for `v4l2-tape mock --fault`.
  Camera WithFault(const std::string& spec) const { return With("--fault=" + spec); }
  Camera Tolerant() const { return With("--tolerant"); }
  Camera WithVirtualClock() const { return With("--clock=virtual"); }
  Camera InRealtime() const { return With("--realtime"); }

  // Returns the command's exit status, 128+N for a signal, kDiverged or kFailed. It runs the
  // v4l2-tape that $V4L2_TAPE names, or else the one on the PATH.
  int Run(const std::vector<std::string>& command) const {
    const char* chosen = std::getenv("V4L2_TAPE");
    std::vector<std::string> words = {chosen != nullptr ? chosen : "v4l2-tape"};
    words.insert(words.end(), words_.begin(), words_.end());
    words.emplace_back("--");
    words.insert(words.end(), command.begin(), command.end());
    std::vector<char*> arguments(words.size() + 1);
    for (size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();
    std::fflush(nullptr);
    pid_t child = 0;
    int status = 0;
    int error = posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ);
    while (error == 0 && waitpid(child, &status, 0) < 0) error = errno == EINTR ? 0 : errno;
    if (error == 0) return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    std::fprintf(stderr, "cannot run %s: %s\n", arguments[0], std::strerror(error));
    return kFailed;
  }

 private:
  explicit Camera(const std::string& subcommand) : words_{subcommand} {}

  Camera With(const std::string& word) const {
    Camera camera = *this;
    camera.words_.push_back(word);
    return camera;
  }

  std::vector<std::string> words_;
};

}  // namespace v4l2_tape

#endif  // V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_
