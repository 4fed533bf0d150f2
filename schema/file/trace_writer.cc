#include "schema/file/trace_writer.h"

#include <zstd.h>

#include <algorithm>

#include "schema/abi/wire_format.h"
#include "schema/file/chunk_file.h"
#include "schema/file/footprint.h"
#include "schema/file/trace_format.h"

namespace v4l2tape {
namespace {

constexpr size_t kEventsPerChunkBytes = 256 << 10;
constexpr size_t kRecentBlobs = 1 << 14;
constexpr size_t kLargestIndexer = 1 << 15;
constexpr int kCompressionLevel = 1;

absl::Status CheckChunkSize(pb::ChunkHead::Kind kind, uint64_t size) {
  if (size <= MaxChunkSize(kind)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("a record of ", size, " bytes is too large for a trace"));
}

bool IsInRange(CallTime time) {
  return std::min(time.start, time.duration) >= 0 &&
         std::max(time.start, time.duration) <= kLongestTime;
}

absl::Status Refusal(const absl::Status& cause) {
  if (cause.ok()) return cause;
  return absl::InvalidArgumentError(
      absl::StrCat("a trace cannot hold the event: ", cause.message()));
}

pb::ChunkHead HeadOf(pb::ChunkHead::Kind kind, uint64_t blob = 0) {
  pb::ChunkHead head;
  head.set_kind(kind);
  head.set_blob(blob);
  return head;
}

}  // namespace

TraceWriter::TraceWriter(std::unique_ptr<ChunkOutput> file)
    : file_(std::move(file)), compressor_(ZSTD_createCCtx()) {
  events_.reserve(kEventsPerChunkBytes + kAlwaysSmall);
}

TraceWriter::~TraceWriter() { ZSTD_freeCCtx(compressor_); }

absl::StatusOr<std::string> TraceStart(pb::Header header) {
  if (header.format_version() == 0) header.set_format_version(kFormatVersion);
  const std::string encoded = header.SerializeAsString();
  if (encoded.size() > kMaxHeaderSize ||
      FootprintOf(encoded, pb::Header::descriptor()) > kMaxFootprint)
    return absl::InvalidArgumentError("the header is too large for a trace");
  pb::TraceFile start;
  start.set_header_checksum(Checksum(encoded));
  *start.mutable_header() = std::move(header);
  return std::string(kMagic) + start.SerializeAsString();
}

absl::StatusOr<std::unique_ptr<TraceWriter>> TraceWriter::Create(const std::string& path,
                                                                 pb::Header header) {
  ASSIGN_OR_RETURN(const std::string start, TraceStart(std::move(header)));
  ASSIGN_OR_RETURN(auto file, ChunkFile::Create(path));
  RETURN_IF_ERROR(file->Append(start, "", ChunkFile::Spare::kNothing));
  return std::unique_ptr<TraceWriter>(new TraceWriter(std::move(file)));
}

std::unique_ptr<TraceWriter> TraceWriter::Continue(std::unique_ptr<ChunkOutput> output) {
  std::unique_ptr<TraceWriter> writer(new TraceWriter(std::move(output)));
  writer->indexer_.reset();
  return writer;
}

absl::Status TraceWriter::Add(const pb::File& file) {
  RETURN_IF_ERROR(ValidateFile(file));
  // Count as the reader does, which adds a fixed overhead for each FILES chunk.
  const uint64_t per_chunk = files_.files().empty() ? FootprintOf("", pb::Trace::descriptor()) : 0;
  RETURN_IF_ERROR(
      totals_.AddFiles(per_chunk + FootprintOf(file.SerializeAsString(), pb::File::descriptor())));
  *files_.add_files() = file;
  return absl::OkStatus();
}

absl::Status TraceWriter::Validate(const pb::Event& event) {
  RETURN_IF_ERROR(ValidateEvent(event));
  if (!event.frames().empty()) {
    RETURN_IF_ERROR(ValidateFrames(event, [&](uint64_t id) -> std::optional<uint64_t> {
      const auto found = blob_sizes_.find(id);
      return found == blob_sizes_.end() ? std::nullopt : std::optional(found->second);
    }));
  }
  return totals_.AddNode(event.device());
}

absl::Status TraceWriter::Add(const pb::Event& event) {
  const std::string encoded = event.SerializeAsString();
  RETURN_IF_ERROR(Refusal(ValidateEncodedEvent(encoded)));
  RETURN_IF_ERROR(Refusal(Validate(event)));
  if (indexer_ && indexer_->size() > kLargestIndexer) indexer_.reset();
  if (indexer_) indexer_->Add(event);
  AppendField(pb::Trace::kEventsFieldNumber, /*delimited=*/true, encoded.size(), &events_);
  events_ += encoded;
  ++unwritten_;
  return FlushIfFull();
}

absl::Status TraceWriter::AddRepeat(const pb::Event& event, std::string_view timeless,
                                    int64_t time_ns, int64_t duration_ns, bool was_accepted) {
  const CallTime time{time_ns, duration_ns};
  if (!IsInRange(time)) return Refusal(ValidateTimes(time_ns, duration_ns));
  if (timeless.size() > kAlwaysSmall) RETURN_IF_ERROR(Refusal(ValidateEncodedEvent(timeless)));
  if (!was_accepted) RETURN_IF_ERROR(Refusal(Validate(event)));
  AppendTimed(timeless, time);
  return FlushIfFull();
}

size_t TraceWriter::AddMoreRepeats(std::string_view timeless, std::span<const CallTime> times) {
  size_t count = 0;
  for (; count < times.size() && IsInRange(times[count]) && unwritten_ != 0 &&
         unwritten_ + 1 < kMaxEventsInChunk &&
         events_.size() + timeless.size() + 3 * kLongestFieldStart < kEventsPerChunkBytes;
       ++count) {
    AppendTimed(timeless, times[count]);
  }
  return count;
}

inline void TraceWriter::AppendTimed(std::string_view timeless, CallTime time) {
  using google::protobuf::io::CodedOutputStream;
  if (indexer_) indexer_->AddRepeat(time.start + time.duration);
  static_assert(pb::Event::kTimeNsFieldNumber < 16 && pb::Event::kDurationNsFieldNumber < 16);
  const size_t times_size = 2 + CodedOutputStream::VarintSize64(time.start) +
                            CodedOutputStream::VarintSize64(time.duration);
  uint8_t head[3 * kLongestFieldStart];
  uint8_t* end = PutField(pb::Trace::kEventsFieldNumber, /*delimited=*/true,
                          times_size + timeless.size(), head);
  end = PutField(pb::Event::kTimeNsFieldNumber, /*delimited=*/false, time.start, end);
  end = PutField(pb::Event::kDurationNsFieldNumber, /*delimited=*/false, time.duration, end);
  events_.append(reinterpret_cast<const char*>(head), end - head).append(timeless);
  ++unwritten_;
}

absl::Status TraceWriter::FlushIfFull() {
  const bool full = unwritten_ >= kMaxEventsInChunk || events_.size() >= kEventsPerChunkBytes;
  return full ? Flush() : absl::OkStatus();
}

absl::StatusOr<uint64_t> TraceWriter::AddFrame(std::string_view bytes) {
  const XXH128_hash_t hash = XXH3_128bits(bytes.data(), bytes.size());
  const std::pair key(hash.high64, hash.low64);
  for (const BlobsByHash* known : {&recent_blobs_, &older_blobs_}) {
    if (const auto found = known->find(key); found != known->end()) return found->second;
  }
  RETURN_IF_ERROR(AddBlob(last_blob_ + 1, bytes));
  if (blob_sizes_.size() > 2 * kRecentBlobs) blob_sizes_.erase(blob_sizes_.begin());
  if (recent_blobs_.size() == kRecentBlobs) older_blobs_ = std::exchange(recent_blobs_, {});
  return recent_blobs_[key] = ++last_blob_;
}

absl::Status TraceWriter::AddBlob(uint64_t id, std::string_view bytes) {
  return WriteChunk(HeadOf(pb::ChunkHead::BLOB, id), bytes);
}

absl::Status TraceWriter::AddCompressedBlob(uint64_t id, std::string_view compressed,
                                            uint32_t raw_size) {
  pb::ChunkHead head = HeadOf(pb::ChunkHead::BLOB, id);
  RETURN_IF_ERROR(CheckChunkSize(head.kind(), raw_size));
  head.set_raw_size(raw_size);
  return WriteCompressed(head, compressed);
}

absl::Status TraceWriter::Flush() {
  if (!files_.files().empty()) {
    const uint64_t offset = size();
    RETURN_IF_ERROR(WriteChunk(HeadOf(pb::ChunkHead::FILES), files_.SerializeAsString()));
    file_chunks_.push_back(offset);
    files_.Clear();
  }
  if (events_.empty()) return absl::OkStatus();
  RETURN_IF_ERROR(WriteChunk(HeadOf(pb::ChunkHead::EVENTS), events_));
  events_.clear();
  unwritten_ = 0;
  return absl::OkStatus();
}

absl::Status TraceWriter::AddRecap(pb::Trace* records) {
  blob_sizes_.clear();
  recent_blobs_.clear();
  older_blobs_.clear();
  auto& events = *records->mutable_events();
  events.erase(std::remove_if(events.begin(), events.end(),
                              [&](const pb::Event& event) { return !Validate(event).ok(); }),
               events.end());
  pb::ChunkHead head = HeadOf(pb::ChunkHead::FILES);
  head.set_recap(chunks_ + 1);
  pb::Trace files;
  files.mutable_files()->Swap(records->mutable_files());
  RETURN_IF_ERROR(WriteChunk(head, files.SerializeAsString()));
  head.set_kind(pb::ChunkHead::EVENTS);
  return WriteChunk(head, records->SerializeAsString());
}

void TraceWriter::DropUnwritten() {
  events_.clear();
  unwritten_ = 0;
  indexer_.reset();
}

absl::Status TraceWriter::Finish() {
  spares_room_ = false;
  RETURN_IF_ERROR(Flush());
  pb::ChunkHead end = HeadOf(pb::ChunkHead::END);
  if (indexer_) {
    pb::Outline trace_index = indexer_->Finish();
    trace_index.mutable_file_chunks()->Add(file_chunks_.begin(), file_chunks_.end());
    const std::string encoded = trace_index.SerializeAsString();
    const uint64_t offset = size();
    spares_room_ = true;
    // A short trace gets no index, because reading all of it is fast enough.
    if ((trace_index.events() > kShortTraceEvents || size() > kShortTraceSize) &&
        FootprintOf(encoded, pb::Outline::descriptor()) <= kMaxFootprint &&
        WriteChunk(HeadOf(pb::ChunkHead::OUTLINE), encoded).ok()) {
      end.set_outline_offset(offset);
    }
    spares_room_ = false;
  }
  RETURN_IF_ERROR(WriteChunk(end, ""));
  file_->Trim();
  return absl::OkStatus();
}

absl::Status TraceWriter::WriteChunk(pb::ChunkHead head, std::string_view raw) {
  RETURN_IF_ERROR(CheckChunkSize(head.kind(), raw.size()));
  if (compressor_ == nullptr) throw std::bad_alloc();
  if (const size_t bound = ZSTD_compressBound(raw.size()); bound > compressed_room_) {
    compressed_.reset();
    compressed_room_ = 0;
    compressed_.reset(new char[bound]);  // Not zeroed, so that only the part in use takes memory.
    compressed_room_ = bound;
  }
  const size_t size = ZSTD_compressCCtx(compressor_, compressed_.get(), compressed_room_,
                                        raw.data(), raw.size(), kCompressionLevel);
  if (ZSTD_isError(size) != 0) return absl::InternalError(ZSTD_getErrorName(size));
  head.set_raw_size(raw.size());
  return WriteCompressed(std::move(head), {compressed_.get(), size});
}

absl::Status TraceWriter::WriteCompressed(pb::ChunkHead head, std::string_view data) {
  using Spare = ChunkOutput::Spare;
  const Spare spare = !spares_room_ || head.recap() != 0   ? Spare::kNothing
                      : head.kind() == pb::ChunkHead::BLOB ? Spare::kForCalls
                                                           : Spare::kForEnding;
  const std::pair<uint64_t, uint32_t> blob(head.blob(), head.raw_size());
  head.set_sequence(chunks_);
  head.set_data_size(data.size());
  head.set_checksum(Checksum(data));
  pb::Chunk chunk;
  chunk.set_head_checksum(Checksum(head.SerializeAsString()));
  *chunk.mutable_head() = std::move(head);
  // `data` is the last field, so encode only its tag and length here, and avoid copying it.
  std::string inner = chunk.SerializeAsString();
  AppendField(pb::Chunk::kDataFieldNumber, /*delimited=*/true, data.size(), &inner);
  std::string outer;
  AppendField(pb::TraceFile::kChunksFieldNumber, /*delimited=*/true, inner.size() + data.size(),
              &outer);
  RETURN_IF_ERROR(file_->Append(outer + inner, data, spare));
  ++chunks_;
  if (blob.first != 0) blob_sizes_.insert(blob);
  return absl::OkStatus();
}

}  // namespace v4l2tape
