#include "schema/trace_writer.h"

#include <fcntl.h>
#include <zstd.h>

#include "schema/trace_format.h"

namespace v4l2tape {
namespace {

constexpr size_t kEventsPerChunkBytes = 256 << 10;
constexpr int kCompressionLevel = 1;

}  // namespace

TraceWriter::TraceWriter(std::string path, UniqueFd file)
    : path_(std::move(path)), file_(std::move(file)), compressor_(ZSTD_createCCtx()) {}

TraceWriter::~TraceWriter() { ZSTD_freeCCtx(compressor_); }

absl::StatusOr<std::unique_ptr<TraceWriter>> TraceWriter::Create(const std::string& path,
                                                                 pb::Header header) {
  if (header.format_version() == 0) header.set_format_version(kFormatVersion);
  if (header.ByteSizeLong() > kMaxHeaderSize) {
    return absl::InvalidArgumentError("the header is too large for a trace");
  }
  if (path == "-")
    return absl::InvalidArgumentError("a trace cannot go to standard output; name a file");
  ASSIGN_OR_RETURN(UniqueFd file, OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC));
  std::unique_ptr<TraceWriter> writer(new TraceWriter(path, std::move(file)));
  pb::TraceFile start;
  start.set_header_checksum(Checksum(header.SerializeAsString()));
  *start.mutable_header() = std::move(header);
  RETURN_IF_ERROR(writer->Write(std::string(kMagic) + start.SerializeAsString()));
  return writer;
}

absl::Status TraceWriter::Add(const pb::Event& event) {
  pb::Trace one;
  *one.add_events() = event;
  one.AppendToString(&events_);
  return events_.size() >= kEventsPerChunkBytes ? Flush() : absl::OkStatus();
}

absl::StatusOr<uint64_t> TraceWriter::AddFrame(std::string_view bytes) {
  const XXH128_hash_t hash = XXH3_128bits(bytes.data(), bytes.size());
  const auto [entry, added] =
      blobs_by_hash_.try_emplace({hash.high64, hash.low64}, blobs_by_hash_.size() + 1);
  if (added) RETURN_IF_ERROR(AddBlob(entry->second, bytes));
  return entry->second;
}

absl::Status TraceWriter::AddBlob(uint64_t id, std::string_view bytes) {
  return WriteChunk(pb::ChunkHead::BLOB, bytes, id);
}

absl::Status TraceWriter::Flush() {
  if (!files_.files().empty()) {
    RETURN_IF_ERROR(WriteChunk(pb::ChunkHead::FILES, files_.SerializeAsString()));
    files_.Clear();
  }
  if (events_.empty()) return absl::OkStatus();
  return WriteChunk(pb::ChunkHead::EVENTS, std::exchange(events_, ""));
}

absl::Status TraceWriter::Finish() {
  RETURN_IF_ERROR(Flush());
  return WriteChunk(pb::ChunkHead::END, "");
}

absl::Status TraceWriter::Write(std::string_view bytes) {
  if (!WriteAll(file_.get(), bytes).ok()) return ErrnoError("cannot write ", path_);
  size_ += bytes.size();
  return absl::OkStatus();
}

absl::Status TraceWriter::WriteChunk(pb::ChunkHead::Kind kind, std::string_view raw,
                                     uint64_t blob) {
  if (raw.size() > (kind == pb::ChunkHead::BLOB ? kMaxFrameSize : kMaxEventsSize)) {
    return absl::InvalidArgumentError(
        absl::StrCat("a record of ", raw.size(), " bytes is too large for a trace"));
  }
  pb::TraceFile record;
  pb::Chunk& chunk = *record.add_chunks();
  std::string& data = *chunk.mutable_data();
  data.resize(ZSTD_compressBound(raw.size()));
  const size_t size = ZSTD_compressCCtx(compressor_, data.data(), data.size(), raw.data(),
                                        raw.size(), kCompressionLevel);
  if (ZSTD_isError(size) != 0) return absl::InternalError(ZSTD_getErrorName(size));
  data.resize(size);
  pb::ChunkHead& head = *chunk.mutable_head();
  head.set_kind(kind);
  head.set_sequence(chunks_++);
  head.set_data_size(size);
  head.set_raw_size(raw.size());
  head.set_checksum(Checksum(data));
  head.set_blob(blob);
  chunk.set_head_checksum(Checksum(head.SerializeAsString()));
  return Write(record.SerializeAsString());
}

}  // namespace v4l2tape
