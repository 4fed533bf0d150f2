// The output file of a trace. A write that fails is taken back, so the file always ends with a
// whole chunk and a later write may still succeed.

#ifndef V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_
#define V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_

#include <string>
#include <string_view>

#include "base/file.h"

namespace v4l2tape {

class ChunkFile {
 public:
  // What a write leaves free on a disk that is filling up.
  enum class Spare {
    kNothing,
    kForEnding,  // Enough for the last chunks.
    kForCalls,   // Enough for many calls, and some of the disk for other programs.
  };

  // A regular file is made readable only by its owner: it holds pictures.
  static absl::StatusOr<ChunkFile> Create(const std::string& path);

  // For want of room, the error is kResourceExhausted.
  absl::Status Append(std::string_view head, std::string_view data, Spare spare);

  // Gives back the room that was set aside.
  void Trim();

  uint64_t size() const { return size_; }

 private:
  ChunkFile(std::string path, UniqueFd file, bool regular)
      : path_(std::move(path)), file_(std::move(file)), regular_(regular) {}

  // Returns an errno or 0.
  int SetAside(uint64_t end, Spare spare);

  std::string path_;
  UniqueFd file_;
  bool regular_;
  uint64_t size_ = 0;
  uint64_t set_aside_ = 0;  // The file may grow this far, whatever else fills the disk.
  absl::Status broken_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_CHUNK_FILE_H_
