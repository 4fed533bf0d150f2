// Reads a trace file, which is untrusted input.
//
//   ASSIGN_OR_RETURN(auto trace, TraceReader::Open(path));
//   RETURN_IF_ERROR(trace->ForEach([](const pb::Event& event, uint64_t number) { ... }));
//
// A truncated trace reads without error up to its last whole chunk: ask truncated(). In a damaged
// one, the events before the damage are read, and then the error comes.

#ifndef V4L2_TAPE_SCHEMA_TRACE_READER_H_
#define V4L2_TAPE_SCHEMA_TRACE_READER_H_

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/file.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class TraceReader {
 public:
  // An index of the frames takes memory for each one. Without it, ReadBlob searches the file, and
  // the other functions know of no blobs.
  enum class Frames { kIndexed, kUnindexed };

  // Fails on a file of another kind, a newer format version, or a damaged header.
  static absl::StatusOr<std::unique_ptr<TraceReader>> Open(const std::string& path,
                                                           Frames frames = Frames::kIndexed);

  const pb::Header& header() const { return header_; }
  const std::vector<pb::File>& files() const { return files_; }
  uint64_t size() const { return size_; }
  bool truncated() const { return !ended_ && damage_.ok(); }

  // Damage to the chain of chunks. Damage inside a chunk shows when the chunk is read.
  const absl::Status& damage() const { return damage_; }

  // Null after the last event. The event has passed ValidateEvent, and lives until the next call.
  absl::StatusOr<const pb::Event*> Next();

  // Visits the events that Next has not returned. Events are numbered from 1.
  absl::Status ForEach(const std::function<void(const pb::Event&, uint64_t number)>& visit);

  // Makes Next start again from the first event.
  void Rewind();

  std::vector<uint64_t> BlobIds() const;
  absl::StatusOr<std::string> ReadBlob(uint64_t id) const;

  // Checks the stored bytes of every blob.
  absl::Status VerifyBlobs() const;

 private:
  struct Location {
    pb::ChunkHead head;
    uint64_t data_offset = 0;
  };

  TraceReader() = default;
  absl::StatusOr<uint64_t> ReadHeader();
  absl::Status IndexChunks();
  // Nothing if the file ends within the chunk.
  absl::StatusOr<std::optional<Location>> Locate(uint64_t offset) const;
  absl::StatusOr<std::string> ReadStored(const Location& chunk) const;
  absl::StatusOr<std::string> ReadChunk(const Location& chunk) const;
  absl::Status ReadRecords(const Location& chunk, pb::Trace* records) const;
  absl::Status Damaged(uint64_t offset, const std::string& what) const;

  std::string path_;
  UniqueFd file_;
  uint64_t size_ = 0;
  pb::Header header_;
  std::vector<pb::File> files_;
  std::vector<uint64_t> event_chunks_;  // Their offsets.
  std::map<uint64_t, Location> blobs_;
  Frames frames_ = Frames::kIndexed;
  uint64_t first_chunk_ = 0;
  bool ended_ = false;
  absl::Status damage_;

  size_t next_chunk_ = 0;
  std::vector<char> arena_block_;  // Reused for every chunk, which spares most allocations.
  std::optional<google::protobuf::Arena> arena_;
  const pb::Trace* batch_ = &pb::Trace::default_instance();
  int next_in_batch_ = 0;
  uint64_t events_read_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRACE_READER_H_
