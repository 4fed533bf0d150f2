// The output file of a trace. A failed write is truncated away, so the file always ends with a
// whole chunk and a later write may still succeed.

#ifndef V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_
#define V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_

#include <string>
#include <string_view>

#include "base/file.h"

namespace v4l2tape {

class ChunkFile {
 public:
  // How much disk space must remain after a write. If less would remain, the write is refused.
  enum class Spare {
    kNothing,
    kForEnding,  // Enough for the chunks that end the trace.
    kForCalls,   // Enough for many more events, plus a share of the disk for other programs.
  };

  // A regular file gets mode 0600, because a trace contains camera images.
  static absl::StatusOr<ChunkFile> Create(const std::string& path);

  // Appends `head` and then `data`. Returns kResourceExhausted if space runs out, and the file can
  // then still be used. Any other error is permanent.
  absl::Status Append(std::string_view head, std::string_view data, Spare spare);

  // Truncates the file to size(), which frees preallocated space.
  void Trim();

  uint64_t size() const { return size_; }

 private:
  ChunkFile(std::string path, UniqueFd file, bool regular)
      : path_(std::move(path)), file_(std::move(file)), regular_(regular) {}

  // Preallocates the file up to `end`, plus the reserve for `spare`. Returns 0 or an errno.
  int SetAside(uint64_t end, Spare spare);

  std::string path_;
  UniqueFd file_;
  bool regular_;
  uint64_t size_ = 0;
  uint64_t set_aside_ = 0;  // The file is preallocated up to this offset.
  absl::Status broken_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_
