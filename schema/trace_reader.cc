#include "schema/trace_reader.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <zstd.h>

#include <cstring>

#include "schema/trace_format.h"
#include "schema/validate.h"

namespace v4l2tape {
namespace {

// Reads protobuf fields from the start of a record whose end may be missing. Protobuf's own parser
// cannot tell a record that stops early from one that is wrong.
class Cursor {
 public:
  explicit Cursor(std::string_view bytes) : bytes_(bytes) {}

  // Reads the tag and the length of a length-delimited field.
  uint64_t Length(int field) {
    Tag(field << 3 | 2);
    uint64_t value = 0;
    for (int shift = 0; shift < 35; shift += 7) {
      const std::string_view byte = Take(1);
      if (byte.empty()) return 0;
      value |= static_cast<uint64_t>(byte[0] & 0x7f) << shift;
      if ((byte[0] & 0x80) == 0) return value;
    }
    wrong_ = true;
    return 0;
  }

  uint64_t Fixed64(int field) {
    Tag(field << 3 | 1);
    uint64_t value = 0;
    Take(sizeof value).copy(reinterpret_cast<char*>(&value), sizeof value);
    return value;
  }

  std::string_view Take(uint64_t size) {
    ran_out_ |= !wrong_ && size > bytes_.size() - position_;
    if (ran_out_ || wrong_) return {};
    position_ += size;
    return bytes_.substr(position_ - size, size);
  }

  size_t position() const { return position_; }
  bool ran_out() const { return ran_out_; }
  bool wrong() const { return wrong_; }

 private:
  void Tag(int tag) {
    const std::string_view byte = Take(1);
    wrong_ |= !byte.empty() && byte[0] != tag;
  }

  std::string_view bytes_;
  size_t position_ = 0;
  bool ran_out_ = false;
  bool wrong_ = false;
};

constexpr size_t kArenaSize = 4 << 20;
constexpr size_t kMaxHeadSize = 64;
constexpr size_t kMaxFramingSize = kMaxHeadSize + 32;

bool Parse(std::string_view bytes, google::protobuf::Message* message) {
  return message->ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}

}  // namespace

absl::StatusOr<std::unique_ptr<TraceReader>> TraceReader::Open(const std::string& path,
                                                               Frames frames) {
  std::unique_ptr<TraceReader> reader(new TraceReader);
  reader->path_ = path;
  reader->frames_ = frames;
  ASSIGN_OR_RETURN(reader->file_, OpenFile(path, O_RDONLY | O_NONBLOCK));
  struct stat status;
  if (fstat(reader->file_.get(), &status) != 0) return ErrnoError("cannot examine ", path);
  if (!S_ISREG(status.st_mode)) {
    return absl::InvalidArgumentError(path + " is not a v4l2-tape trace: it is not a regular file");
  }
  reader->size_ = status.st_size;
  ASSIGN_OR_RETURN(reader->first_chunk_, reader->ReadHeader());
  reader->damage_ = reader->IndexChunks();
  return reader;
}

absl::Status TraceReader::Damaged(uint64_t offset, const std::string& what) const {
  return absl::DataLossError(absl::StrCat(path_, " is damaged at byte ", offset, ": ", what));
}

absl::StatusOr<uint64_t> TraceReader::ReadHeader() {
  ASSIGN_OR_RETURN(std::string start, ReadAt(file_.get(), 0, kMaxFramingSize));
  if (start.empty()) return absl::InvalidArgumentError(path_ + " is empty, not a v4l2-tape trace");
  if (!start.starts_with(kMagic) && !kMagic.starts_with(start)) {
    const bool text = start.starts_with("# proto-") || start.starts_with("header {");
    return absl::InvalidArgumentError(absl::StrCat(
        path_, " is not a v4l2-tape trace",
        text ? ": it is the text form of one, which `v4l2-tape import` converts" : ""));
  }
  Cursor peek(start);
  peek.Take(kMagic.size());
  const uint64_t length = peek.Length(pb::TraceFile::kHeaderFieldNumber);
  if (length > kMaxHeaderSize) return Damaged(kMagic.size(), "the header's length is impossible");
  ASSIGN_OR_RETURN(start, ReadAt(file_.get(), 0, length + kMaxFramingSize));

  Cursor cursor(start);
  cursor.Take(peek.position());
  const std::string_view header = cursor.Take(length);
  const uint64_t checksum = cursor.Fixed64(pb::TraceFile::kHeaderChecksumFieldNumber);
  if (peek.ran_out() || cursor.ran_out()) {
    return absl::DataLossError(path_ + " is truncated inside its header, or damaged there");
  }
  const bool parsed = !peek.wrong() && Parse(header, &header_);
  const bool intact = parsed && !cursor.wrong() && checksum == Checksum(header);
  if (parsed && header_.format_version() > kFormatVersion) {
    return absl::UnimplementedError(absl::StrCat(
        path_, " has format version ", header_.format_version(), ", newer than the version ",
        kFormatVersion, " that this v4l2-tape reads", intact ? "" : " (or its header is damaged)"));
  }
  if (!intact) return Damaged(kMagic.size(), "the header does not match its checksum");
  return cursor.position();
}

absl::StatusOr<std::optional<TraceReader::Location>> TraceReader::Locate(uint64_t offset) const {
  ASSIGN_OR_RETURN(const std::string bytes, ReadAt(file_.get(), offset, kMaxFramingSize));
  Cursor cursor(bytes);
  const uint64_t length = cursor.Length(pb::TraceFile::kChunksFieldNumber);
  const size_t start = cursor.position();
  const uint64_t head_size = cursor.Length(pb::Chunk::kHeadFieldNumber);
  if (head_size > kMaxHeadSize) return Damaged(offset, "a chunk's head is too long");
  const std::string_view head = cursor.Take(head_size);
  const uint64_t checksum = cursor.Fixed64(pb::Chunk::kHeadChecksumFieldNumber);
  const uint64_t data_size = cursor.Length(pb::Chunk::kDataFieldNumber);
  Location chunk{.data_offset = offset + cursor.position()};
  if (cursor.ran_out() && (length == 0 || offset + start + length > size_)) return std::nullopt;
  if (cursor.ran_out() || cursor.wrong() || checksum != Checksum(head) ||
      !Parse(head, &chunk.head) || data_size != chunk.head.data_size() ||
      length != cursor.position() - start + data_size) {
    return Damaged(offset, "a chunk's head does not match its checksum");
  }
  const bool blob = chunk.head.kind() == pb::ChunkHead::BLOB;
  if (chunk.head.raw_size() > (blob ? kMaxFrameSize : kMaxEventsSize)) {
    return Damaged(offset, "a chunk is larger than the format allows");
  }
  if (chunk.data_offset + data_size > size_) return std::nullopt;
  return chunk;
}

absl::Status TraceReader::IndexChunks() {
  for (uint64_t sequence = 0, offset = first_chunk_; offset < size_; ++sequence) {
    if (ended_) return Damaged(offset, "data follows the end of the trace");
    ASSIGN_OR_RETURN(const std::optional<Location> chunk, Locate(offset));
    if (!chunk) break;
    if (chunk->head.sequence() != sequence) {
      return Damaged(offset, absl::StrCat("chunk ", sequence, " is missing"));
    }
    switch (chunk->head.kind()) {
      case pb::ChunkHead::EVENTS:
        event_chunks_.push_back(offset);
        break;
      case pb::ChunkHead::BLOB:
        if (frames_ == Frames::kIndexed) blobs_.emplace(chunk->head.blob(), *chunk);
        break;
      case pb::ChunkHead::FILES: {
        pb::Trace records;
        RETURN_IF_ERROR(ReadRecords(*chunk, &records));
        for (const pb::File& file : records.files()) {
          if (const absl::Status valid = ValidateFile(file); !valid.ok()) {
            return Damaged(offset, std::string(valid.message()));
          }
          files_.push_back(file);
        }
        break;
      }
      case pb::ChunkHead::END:
        RETURN_IF_ERROR(ReadStored(*chunk).status());
        ended_ = true;
        break;
      default:
        return Damaged(offset, "a chunk is of no known kind");
    }
    offset = chunk->data_offset + chunk->head.data_size();
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> TraceReader::ReadStored(const Location& chunk) const {
  ASSIGN_OR_RETURN(std::string data,
                   ReadAt(file_.get(), chunk.data_offset, chunk.head.data_size()));
  if (Checksum(data) != chunk.head.checksum()) {
    return Damaged(chunk.data_offset,
                   absl::StrCat("chunk ", chunk.head.sequence(), " does not match its checksum"));
  }
  return data;
}

absl::StatusOr<std::string> TraceReader::ReadChunk(const Location& chunk) const {
  ASSIGN_OR_RETURN(const std::string data, ReadStored(chunk));
  std::string raw(chunk.head.raw_size(), '\0');
  if (ZSTD_decompress(raw.data(), raw.size(), data.data(), data.size()) != raw.size()) {
    return Damaged(chunk.data_offset, "a chunk does not decompress to its stated size");
  }
  return raw;
}

absl::Status TraceReader::ReadRecords(const Location& chunk, pb::Trace* records) const {
  ASSIGN_OR_RETURN(const std::string raw, ReadChunk(chunk));
  if (!Parse(raw, records)) return Damaged(chunk.data_offset, "a chunk does not parse");
  return absl::OkStatus();
}

absl::StatusOr<const pb::Event*> TraceReader::Next() {
  while (next_in_batch_ == batch_->events_size()) {
    if (next_chunk_ == event_chunks_.size()) {
      RETURN_IF_ERROR(damage_);
      return nullptr;
    }
    ASSIGN_OR_RETURN(const std::optional<Location> chunk, Locate(event_chunks_[next_chunk_]));
    if (!chunk) return absl::DataLossError(path_ + " changed while it was read");
    batch_ = &pb::Trace::default_instance();
    next_in_batch_ = 0;
    arena_.reset();
    arena_block_.resize(std::clamp<uint64_t>(64 * size_, 4096, kArenaSize));
    auto* records = google::protobuf::Arena::CreateMessage<pb::Trace>(
        &arena_.emplace(arena_block_.data(), arena_block_.size()));
    RETURN_IF_ERROR(ReadRecords(*chunk, records));
    batch_ = records;
    ++next_chunk_;
  }
  const pb::Event& event = batch_->events(next_in_batch_++);
  ++events_read_;
  absl::Status valid = ValidateEvent(event);
  if (valid.ok() && frames_ == Frames::kIndexed) {
    valid = ValidateFrames(event, [&](uint64_t id) -> std::optional<uint64_t> {
      const auto blob = blobs_.find(id);
      if (blob == blobs_.end()) return std::nullopt;
      return blob->second.head.raw_size();
    });
  }
  if (valid.ok()) return &event;
  return absl::DataLossError(
      absl::StrCat(path_, " is damaged: event ", events_read_, ": ", valid.message()));
}

absl::Status TraceReader::ForEach(const std::function<void(const pb::Event&, uint64_t)>& visit) {
  while (true) {
    ASSIGN_OR_RETURN(const pb::Event* event, Next());
    if (event == nullptr) return absl::OkStatus();
    visit(*event, events_read_);
  }
}

void TraceReader::Rewind() {
  batch_ = &pb::Trace::default_instance();
  next_chunk_ = events_read_ = next_in_batch_ = 0;
}

std::vector<uint64_t> TraceReader::BlobIds() const {
  std::vector<uint64_t> ids;
  for (const auto& [id, chunk] : blobs_) ids.push_back(id);
  return ids;
}

absl::StatusOr<std::string> TraceReader::ReadBlob(uint64_t id) const {
  const auto blob = blobs_.find(id);
  if (blob != blobs_.end()) return ReadChunk(blob->second);
  for (uint64_t offset = first_chunk_; frames_ == Frames::kUnindexed && offset < size_;) {
    ASSIGN_OR_RETURN(const std::optional<Location> chunk, Locate(offset));
    if (!chunk) break;
    if (chunk->head.blob() == id) return ReadChunk(*chunk);
    offset = chunk->data_offset + chunk->head.data_size();
  }
  return absl::NotFoundError(absl::StrCat(path_, " has no blob ", id));
}

absl::Status TraceReader::VerifyBlobs() const {
  for (const auto& [id, chunk] : blobs_) RETURN_IF_ERROR(ReadStored(chunk).status());
  return absl::OkStatus();
}

}  // namespace v4l2tape
