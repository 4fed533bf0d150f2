// Writes a trace file as a stream, so that any prefix of it is a readable trace.
//
//   ASSIGN_OR_RETURN(auto writer, TraceWriter::Create(path, header));
//   ASSIGN_OR_RETURN(uint64_t blob, writer->AddFrame(pixels));
//   RETURN_IF_ERROR(writer->Add(event));
//   RETURN_IF_ERROR(writer->Finish());
//
// Without Finish, the file reads as truncated and lacks what was added since the last Flush.

#ifndef V4L2_TAPE_SCHEMA_TRACE_WRITER_H_
#define V4L2_TAPE_SCHEMA_TRACE_WRITER_H_

#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "base/file.h"
#include "schema/trace.pb.h"

struct ZSTD_CCtx_s;

namespace v4l2tape {

class TraceWriter {
 public:
  // A new file is readable only by its owner: it holds pictures. The header's format version is
  // filled in if it is 0.
  static absl::StatusOr<std::unique_ptr<TraceWriter>> Create(const std::string& path,
                                                             pb::Header header);
  ~TraceWriter();

  absl::Status Add(const pb::Event& event);
  void Add(const pb::File& file) { *files_.add_files() = file; }

  // Returns the id of the blob with these bytes, and stores it unless an earlier frame had them.
  absl::StatusOr<uint64_t> AddFrame(std::string_view bytes);

  // Stores a blob under an id that the caller chose. Do not mix with AddFrame.
  absl::Status AddBlob(uint64_t id, std::string_view bytes);

  absl::Status Flush();
  absl::Status Finish();

  uint64_t size() const { return size_; }

 private:
  TraceWriter(std::string path, UniqueFd file);
  absl::Status Write(std::string_view bytes);
  absl::Status WriteChunk(pb::ChunkHead::Kind kind, std::string_view raw, uint64_t blob = 0);

  std::string path_;
  UniqueFd file_;
  ZSTD_CCtx_s* compressor_;
  uint64_t size_ = 0;
  uint64_t chunks_ = 0;
  std::string events_;  // An encoded pb::Trace.
  pb::Trace files_;
  std::map<std::pair<uint64_t, uint64_t>, uint64_t> blobs_by_hash_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRACE_WRITER_H_
