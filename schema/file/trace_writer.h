// Writes a trace file as a stream, so that any prefix of it is a readable trace.
//
//   ASSIGN_OR_RETURN(auto writer, TraceWriter::Create(path, header));
//   ASSIGN_OR_RETURN(uint64_t blob, writer->AddFrame(pixels));
//   RETURN_IF_ERROR(writer->Add(event));
//   RETURN_IF_ERROR(writer->Finish());
//
// Without Finish, the file reads as truncated and lacks what was added since the last Flush. After
// a kResourceExhausted, which means a full disk, the writer can still be used.

#ifndef V4L2_TAPE_SCHEMA_FILE_TRACE_WRITER_H_
#define V4L2_TAPE_SCHEMA_FILE_TRACE_WRITER_H_

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "absl/container/btree_map.h"
#include "schema/file/chunk_output.h"
#include "schema/file/trace_index.h"
#include "schema/file/validate.h"
#include "schema/trace.pb.h"

struct ZSTD_CCtx_s;

namespace v4l2tape {

// The bytes of a trace file up to its first chunk.
absl::StatusOr<std::string> TraceStart(pb::Header header);

// An event's time_ns and duration_ns.
struct CallTime {
  int64_t start;
  int64_t duration;
};

class TraceWriter {
 public:
  // The header's format version is filled in if it is 0.
  static absl::StatusOr<std::unique_ptr<TraceWriter>> Create(const std::string& path,
                                                             pb::Header header);
  // For an output that already has what TraceStart gives. Such a trace gets no index.
  static std::unique_ptr<TraceWriter> Continue(std::unique_ptr<ChunkOutput> output);
  ~TraceWriter();

  // From now on, keeps disk space in reserve: a frame is refused unless room remains for more
  // events, and events are refused unless room remains for Finish.
  void SpareRoom() { spares_room_ = true; }

  // Every Add function refuses, with kInvalidArgument, whatever a reader would refuse. The writer
  // can still be used after that. The blobs of an event must be added before it.
  absl::Status Add(const pb::Event& event);
  absl::Status Add(const pb::File& file);

  // Adds a repeat of an earlier event with new times, without encoding it again. `timeless` is the
  // event's encoding without time_ns and duration_ns, in which an ioctl may have other arguments.
  // `was_accepted` says that this writer has taken the event before.
  absl::Status AddRepeat(const pb::Event& event, std::string_view timeless, int64_t time_ns,
                         int64_t duration_ns, bool was_accepted = false);

  // Right after AddRepeat has accepted `timeless`: adds it again with each of the first times, for
  // as long as that needs no write and no refusal. Returns how many it has added.
  size_t AddMoreRepeats(std::string_view timeless, std::span<const CallTime> times);

  // Stores the bytes as a blob and returns its id. If a recent frame had the same bytes, returns
  // the id of that blob instead.
  absl::StatusOr<uint64_t> AddFrame(std::string_view bytes);

  // These store a blob under an id that the caller chose. Do not mix them with AddFrame.
  absl::Status AddBlob(uint64_t id, std::string_view bytes);
  absl::Status AddCompressedBlob(uint64_t id, std::string_view compressed, uint32_t raw_size);

  absl::Status Flush();

  // For a ring file, after Flush: writes files and events again, so that a reader can start here
  // (pb::ChunkHead::recap). No later event refers to an earlier blob. Removes from `records` the
  // events that a reader would refuse.
  absl::Status AddRecap(pb::Trace* records);

  // Discards the events that Flush could not write. The trace then gets no index.
  void DropUnwritten();

  absl::Status Finish();

  uint64_t size() const { return file_->size(); }
  uint32_t unwritten() const { return unwritten_; }

 private:
  using BlobsByHash = std::map<std::pair<uint64_t, uint64_t>, uint64_t>;

  explicit TraceWriter(std::unique_ptr<ChunkOutput> file);
  absl::Status Validate(const pb::Event& event);
  void AppendTimed(std::string_view timeless, CallTime time);
  absl::Status FlushIfFull();
  absl::Status WriteChunk(pb::ChunkHead head, std::string_view raw);
  absl::Status WriteCompressed(pb::ChunkHead head, std::string_view data);

  std::unique_ptr<ChunkOutput> file_;
  ZSTD_CCtx_s* compressor_;
  std::unique_ptr<char[]> compressed_;
  size_t compressed_room_ = 0;
  bool spares_room_ = false;
  uint64_t chunks_ = 0;
  std::string events_;  // The events that are not yet written, as an encoded pb::Trace.
  uint32_t unwritten_ = 0;
  pb::Trace files_;
  std::vector<uint64_t> file_chunks_;
  std::optional<TraceIndexer> indexer_{std::in_place};
  TraceTotals totals_;
  // The size of each blob, by id. AddFrame keeps only the ids that it may return again.
  absl::btree_map<uint64_t, uint32_t> blob_sizes_;
  uint64_t last_blob_ = 0;
  BlobsByHash recent_blobs_;
  BlobsByHash older_blobs_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TRACE_WRITER_H_
