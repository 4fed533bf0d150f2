// Runs a program against a mocked or replayed camera. Needs C++17 and an installed v4l2-tape.
//
//   v4l2_tape::Camera camera = v4l2_tape::Camera::Mock({"webcam.tape"}).WithFault("unplug@30");
//   int status = camera.Run({"./recorder", "/dev/video0"});
//
// A program that runs under a mock can command it:
//
//   v4l2_tape::Camera::Unplug();
//   std::string device = v4l2_tape::Camera::Plug();

#ifndef V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_
#define V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <optional>
#include <string>
#include <vector>

#ifndef V4L2_TAPE_PROGRAM
#define V4L2_TAPE_PROGRAM "v4l2-tape"
#endif

namespace v4l2_tape {

// The exit statuses that are v4l2-tape's own.
inline constexpr int kDiverged = 122;
inline constexpr int kFailed = 125;

class Camera {
 public:
  using Lines = std::vector<std::string>;

  // A device that any program can use, from traces or pasted listings. With none, a USB webcam.
  static Camera Mock(const std::vector<std::string>& traces = {}) {
    Camera camera("mock");
    camera.words_.insert(camera.words_.end(), traces.begin(), traces.end());
    return camera;
  }

  // The recorded answers, for the recorded calls only.
  static Camera Replay(const std::string& trace) { return Camera("replay").With(trace); }

  // These are the options of `v4l2-tape mock` and `replay`.
  Camera WithSource(const std::string& path) const { return With("--source=" + path); }
  Camera WithCameras(int count) const { return With("--cameras=" + std::to_string(count)); }
  Camera WithFault(const std::string& spec) const { return With("--fault=" + spec); }
  Camera Tolerant() const { return With("--tolerant"); }
  Camera WithVirtualClock() const { return With("--clock=virtual"); }
  Camera InRealtime() const { return With("--realtime"); }

  // Returns the command's exit status, 128+N for a signal, kDiverged or kFailed. It runs the
  // v4l2-tape that $V4L2_TAPE names, or else the one that CMake found, or the one on the PATH.
  int Run(const std::vector<std::string>& command) const {
    std::vector<std::string> words = words_;
    words.emplace_back("--");
    words.insert(words.end(), command.begin(), command.end());
    return RunProgram(words, nullptr);
  }

  // The verbs of `v4l2-tape ctl`, for the mock that this process runs under. Each acts on all
  // cameras, or on the one that has the node `device`, and returns when the change has taken
  // effect. If it fails, it says why on standard error, and returns false or nothing.
  static bool Unplug(const std::string& device = "") { return Ctl({"unplug"}, device).has_value(); }
  static bool Reset(const std::string& device = "") { return Ctl({"reset"}, device).has_value(); }
  static bool Fault(const std::string& spec, const std::string& device = "") {
    return Ctl({"fault", spec}, device).has_value();
  }
  static bool Source(const std::string& path, const std::string& device = "") {
    return Ctl({"source", path.rfind('-', 0) == 0 ? "./" + path : path}, device).has_value();
  }

  // Returns the camera's video node, which has a new number if the old one is still open.
  static std::string Plug(const std::string& device = "") {
    const std::optional<Lines> nodes = Ctl({"plug"}, device);
    return nodes && !nodes->empty() ? nodes->front() : "";
  }

  // The calls so far, each a JSON object as in `v4l2-tape dump --format=json`.
  static std::optional<Lines> Calls(const std::string& device = "") {
    return Ctl({"calls"}, device);
  }

 private:
  explicit Camera(const std::string& subcommand) : words_{subcommand} {}

  static std::optional<Lines> Ctl(std::vector<std::string> words, const std::string& device) {
    words.insert(words.begin(), "ctl");
    if (!device.empty()) words.push_back("--device=" + device);
    std::string output;
    if (RunProgram(words, &output) != 0) return std::nullopt;
    Lines lines;
    for (size_t at = 0, end = 0; (end = output.find('\n', at)) != std::string::npos; at = end + 1)
      lines.push_back(output.substr(at, end - at));
    return lines;
  }

  // Runs v4l2-tape. Unless `output` is null, it gets the standard output.
  static int RunProgram(std::vector<std::string> words, std::string* output) {
    const char* chosen = std::getenv("V4L2_TAPE");
    words.insert(words.begin(), chosen != nullptr ? chosen : V4L2_TAPE_PROGRAM);
    std::vector<char*> arguments(words.size() + 1);
    for (size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();
    std::fflush(nullptr);
    pid_t child = 0;
    int status = 0;
    int error = output != nullptr ? SpawnAndRead(arguments.data(), &child, output)
                                  : posix_spawnp(&child, arguments[0], nullptr, nullptr,
                                                 arguments.data(), environ);
    while (error == 0 && waitpid(child, &status, 0) < 0) error = errno == EINTR ? 0 : errno;
    if (error == 0) return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    std::fprintf(stderr, "cannot run %s: %s\n", arguments[0], std::strerror(error));
    return kFailed;
  }

  // Returns 0 or an errno.
  static int SpawnAndRead(char** arguments, pid_t* child, std::string* output) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) return errno;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    const int error = posix_spawnp(child, arguments[0], &actions, nullptr, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    char piece[4096];
    for (ssize_t size = 0; (size = read(ends[0], piece, sizeof piece)) != 0;) {
      if (size < 0 && errno != EINTR) break;
      if (size > 0) output->append(piece, static_cast<size_t>(size));
    }
    close(ends[0]);
    return error;
  }

  Camera With(const std::string& word) const {
    Camera camera = *this;
    camera.words_.push_back(word);
    return camera;
  }

  std::vector<std::string> words_;
};

}  // namespace v4l2_tape

#endif  // V4L2_TAPE_SDK_V4L2_TAPE_CAMERA_H_
