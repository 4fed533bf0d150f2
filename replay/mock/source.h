// What the user has chosen for a mock camera to show: a picture, a folder of pictures, or a video.

#ifndef V4L2_TAPE_REPLAY_MOCK_SOURCE_H_
#define V4L2_TAPE_REPLAY_MOCK_SOURCE_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "pixels/raster.h"

namespace v4l2tape::mock {

struct VideoFile;

class Source {
 public:
  const std::string& path() const { return path_; }

  // Null unless the source is one that FFmpeg reads.
  const VideoFile* video() const { return video_.get(); }

  // 0 for a video.
  size_t picture_count() const { return still_ != nullptr ? 1 : files_.size(); }

  // The pictures of a folder are not kept in memory, so this fails if one has gone bad since.
  absl::StatusOr<std::shared_ptr<const Raster>> PictureAt(size_t index) const;

 private:
  friend absl::StatusOr<std::shared_ptr<const Source>> OpenSource(const std::string& path);

  absl::Status Load();
  absl::Status LoadFolder();

  std::string path_;
  std::shared_ptr<const Raster> still_;
  std::vector<std::string> files_;  // Those of a folder, in the order in which they are shown.
  std::shared_ptr<const VideoFile> video_;
};

// Decodes every picture, or the start of a video, so that a bad file is an error now.
absl::StatusOr<std::shared_ptr<const Source>> OpenSource(const std::string& path);

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SOURCE_H_
