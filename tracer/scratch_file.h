// A file for data that should not outlive the process, on the disk of another file.

#ifndef V4L2_TAPE_TRACER_SCRATCH_FILE_H_
#define V4L2_TAPE_TRACER_SCRATCH_FILE_H_

#include <memory>
#include <string>

#include "base/file.h"

namespace v4l2tape {

class ScratchFile {
 public:
  // It has no name where the file system allows that, so even a crash leaves nothing behind.
  static absl::StatusOr<std::unique_ptr<ScratchFile>> Beside(const std::string& target);
  ~ScratchFile();

  // It can be opened by this path any number of times.
  const std::string& path() const { return path_; }

 private:
  ScratchFile(UniqueFd nameless, std::string path)
      : nameless_(std::move(nameless)), path_(std::move(path)) {}

  const UniqueFd nameless_;
  const std::string path_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SCRATCH_FILE_H_
