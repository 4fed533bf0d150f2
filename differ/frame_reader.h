// Reads the bytes of frames during one pass over a trace, without a table of all its frames.
//
// A frame's bytes come before the event that uses them, and a recorder stores equal frames once
// only if they are close together. So this goes forward through the file, and remembers where the
// latest frames were.

#ifndef V4L2_TAPE_DIFFER_FRAME_READER_H_
#define V4L2_TAPE_DIFFER_FRAME_READER_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/container/btree_map.h"
#include "schema/file/chunk_source.h"

namespace v4l2tape {

class FrameReader {
 public:
  explicit FrameReader(const ChunkSource& source) : source_(source), next_(source.first_chunk()) {}

  // The bytes are valid until the next call. Returns nullopt if there are more than `most`, or if
  // they cannot be read, which status() then explains.
  std::optional<std::string_view> Read(uint64_t blob, size_t most);

  // The first error.
  const absl::Status& status() const { return status_; }

 private:
  absl::StatusOr<ChunkSource::Location> Find(uint64_t blob);

  const ChunkSource& source_;
  ChunkSource::Workspace workspace_;
  absl::btree_map<uint64_t, uint64_t> offsets_;
  uint64_t next_;
  int restarts_ = 0;
  std::string bytes_;
  absl::Status status_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_FRAME_READER_H_
