// One run of FFmpeg's `ffmpeg` or `ffprobe` program. Running them, rather than linking with their
// libraries, lets v4l2-tape start without FFmpeg and work with any version of it.
//
//   ASSIGN_OR_RETURN(auto run, Ffmpeg::Start("ffmpeg", {"-i", "pipe:0", ..., "pipe:1"}, "H.264"));
//   RETURN_IF_ERROR(run->Write(frame));
//   ASSIGN_OR_RETURN(const bool got_it, run->Read(bytes));

#ifndef V4L2_TAPE_REPLAY_MOCK_FFMPEG_H_
#define V4L2_TAPE_REPLAY_MOCK_FFMPEG_H_

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/file.h"
#include "intercept/helper_process.h"
#include "pixels/colour.h"

namespace v4l2tape::mock {

class Ffmpeg {
 public:
  // If the program is not installed, the error says that `purpose` needs it. Its standard input is
  // `input`, or else what Write sends.
  static absl::StatusOr<std::unique_ptr<Ffmpeg>> Start(const std::string& program,
                                                       const std::vector<std::string>& arguments,
                                                       const std::string& purpose, int input = -1);

  absl::Status Write(std::string_view bytes);

  // Fills `bytes` from the standard output. Returns false if the program has instead ended with
  // success, and an error if it has failed or is stuck.
  absl::StatusOr<bool> Read(std::span<char> bytes);

  // Returns the rest of the standard output. It waits however long the program takes.
  absl::StatusOr<std::string> ReadToEnd();

  // The first and the latest errors that the program has printed, on one line.
  std::string Messages() const;

 private:
  explicit Ffmpeg(std::string program) : program_(std::move(program)) {}

  // Waits until `fd` is ready, and meanwhile takes in the messages.
  absl::Status Await(int fd, short events, int timeout_ms);
  void TakeMessages();
  absl::StatusOr<size_t> ReadSome(std::span<char> bytes, int timeout_ms);

  // Waits for the end of the program, and returns an error unless it succeeded.
  absl::Status Finish();

  std::string program_;
  UniqueFd input_;
  UniqueFd output_;
  UniqueFd errors_;
  std::string messages_;
  std::unique_ptr<HelperProcess> process_;
};

// FFmpeg's names for a Y'CbCr model, and for the rate of frames that come `period` apart.
std::string FfmpegMatrix(const ColourModel& model);
std::string FfmpegRange(const ColourModel& model);
std::string FfmpegRate(Nanos period);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FFMPEG_H_
