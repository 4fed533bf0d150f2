// A temporary file on the same file system as a given path. It is deleted with this object.

#ifndef V4L2_TAPE_TRACER_SCRATCH_FILE_H_
#define V4L2_TAPE_TRACER_SCRATCH_FILE_H_

#include <memory>
#include <string>

#include "base/file.h"

namespace v4l2tape {

class ScratchFile {
 public:
  // Creates the file in the folder of `target`, or in the temporary folder if `target` is a
  // symbolic link, a device or a pipe. Uses O_TMPFILE where possible, so even a crash leaves
  // nothing behind.
  static absl::StatusOr<std::unique_ptr<ScratchFile>> Beside(const std::string& target);
  ~ScratchFile();

  // A path that can be opened any number of times, even if the file has no name.
  const std::string& path() const { return path_; }

 private:
  ScratchFile(UniqueFd nameless, std::string path)
      : nameless_(std::move(nameless)), path_(std::move(path)) {}

  const UniqueFd nameless_;
  const std::string path_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SCRATCH_FILE_H_
