// A video file that FFmpeg has been able to read, and what it found out about it.

#ifndef V4L2_TAPE_REPLAY_MOCK_VIDEO_FILE_H_
#define V4L2_TAPE_REPLAY_MOCK_VIDEO_FILE_H_

#include <memory>
#include <string>
#include <vector>

#include "pixels/raster.h"
#include "replay/mock/ffmpeg.h"

namespace v4l2tape::mock {

struct VideoFile {
  // Reads the whole container, and decodes the first frames. `file` is a regular file.
  static absl::StatusOr<VideoFile> Open(UniqueFd file);

  // Starts ffmpeg on the first video stream. `output` has the filters and the format for its
  // standard output.
  absl::StatusOr<std::unique_ptr<Ffmpeg>> Decode(const std::vector<std::string>& output) const;

  UniqueFd file;       // Kept open, so that it may be renamed or removed.
  double aspect = 1;   // Width divided by height, as a player shows it.
  double seconds = 0;  // Its length, or 0 if the container does not say.
  ColourModel model;
  Subsampling subsampling;  // Of 4:4:4, 4:2:2 and 4:2:0, the nearest to the file's.
  bool is_still = false;    // It has one frame.
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_VIDEO_FILE_H_
