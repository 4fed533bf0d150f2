#include "differ/frame_reader.h"

#include "absl/strings/str_cat.h"
#include "base/status.h"
#include "profile/state.h"

namespace v4l2tape {

std::optional<std::string_view> FrameReader::Read(uint64_t blob, size_t most) {
  if (!status_.ok()) return std::nullopt;
  const absl::StatusOr<ChunkSource::Location> chunk = Find(blob);
  status_ = chunk.status();
  if (!chunk.ok() || chunk->head.raw_size() > most) return std::nullopt;
  status_ = source_.Read(*chunk, workspace_, &bytes_);
  if (!status_.ok()) return std::nullopt;
  return bytes_;
}

absl::StatusOr<ChunkSource::Location> FrameReader::Find(uint64_t blob) {
  constexpr size_t kRemembered = 1 << 16;
  // Each restart reads the whole file again, so a hostile trace must not cause many.
  constexpr int kMostRestarts = 16;
  if (const auto known = offsets_.find(blob); known != offsets_.end()) {
    ASSIGN_OR_RETURN(const auto chunk, source_.Locate(known->second));
    if (chunk) return *chunk;
  }
  for (bool restarted = false;;) {
    std::optional<ChunkSource::Location> chunk;
    if (next_ < source_.size()) {
      ASSIGN_OR_RETURN(chunk, source_.Locate(next_));
    }
    if (!chunk) {
      if (std::exchange(restarted, true))
        return absl::DataLossError(absl::StrCat(source_.path(), " has no blob ", blob));
      if (++restarts_ > kMostRestarts) {
        return absl::OutOfRangeError(absl::StrCat(
            source_.path(), " stores its frames too far from the order in which it uses them"));
      }
      next_ = source_.first_chunk();
      continue;
    }
    const uint64_t offset = std::exchange(next_, chunk->end());
    if (chunk->head.kind() != pb::ChunkHead::BLOB) continue;
    Bound(offsets_, kRemembered);
    offsets_.try_emplace(chunk->head.blob(), offset);
    if (chunk->head.blob() == blob) return *chunk;
  }
}

}  // namespace v4l2tape
