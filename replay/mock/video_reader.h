// Plays a video file in a loop, at the size and the frame rate of one mock stream.
//
// Each pass over the file is one run of ffmpeg, since not every container can be rewound. The run
// for the next pass is started shortly before, so that there is no pause between two. A clip that
// is short enough to keep is decoded only once.

#ifndef V4L2_TAPE_REPLAY_MOCK_VIDEO_READER_H_
#define V4L2_TAPE_REPLAY_MOCK_VIDEO_READER_H_

#include <memory>
#include <string>
#include <vector>

#include "pixels/raster.h"
#include "replay/mock/video_file.h"

namespace v4l2tape::mock {

class VideoReader {
 public:
  // Frames get the width and height of `size`, and are sampled `period` apart. They are Y'CbCr, in
  // the model of `image` if that drawable format has one. `video` is kept by reference.
  VideoReader(const VideoFile& video, const Image& image, const Box& size, Nanos period);

  // Returns what a player shows at this time after the start, valid until the next call. The time
  // must not go back.
  absl::StatusOr<const Raster*> At(Nanos time);

  // What ffmpeg has said about frames that it could not decode in full.
  const std::string& complaints() const { return complaints_; }

 private:
  std::vector<std::string> OutputOptions() const;

  // Reads the next frame of this pass into `frame_`. Returns false at the end of the pass.
  absl::StatusOr<bool> ReadFrame();
  absl::Status Advance();

  const VideoFile& video_;
  Nanos period_;
  ColourModel model_;
  Raster frame_;
  uint64_t frames_read_ = 0;  // Over all passes.
  uint64_t read_before_pass_ = 0;
  std::unique_ptr<Ffmpeg> pass_;
  std::unique_ptr<Ffmpeg> next_pass_;
  std::vector<Raster> clip_;  // All frames so far, unless the video has proved too long to keep.
  bool is_clip_complete_ = false;
  std::string complaints_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_VIDEO_READER_H_
