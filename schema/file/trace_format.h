// The constants that the trace reader and writer share.

#ifndef V4L2_TAPE_SCHEMA_FILE_TRACE_FORMAT_H_
#define V4L2_TAPE_SCHEMA_FILE_TRACE_FORMAT_H_

#include <xxhash.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "schema/limits.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

inline constexpr uint32_t kFormatVersion = 2;

// The first bytes of every trace: field 1 of TraceFile.
inline constexpr std::string_view kMagic = "\x0a\x09v4l2-tape";

// The largest decompressed size of a chunk of this kind.
inline uint32_t MaxChunkSize(pb::ChunkHead::Kind kind) {
  return kind == pb::ChunkHead::BLOB ? kMaxPlaneSize : kMaxEventsSize;
}

// An encoded event of at most this many bytes cannot exceed kMaxFootprint when parsed.
inline constexpr size_t kAlwaysSmall = 16 << 10;

// A trace within both of these limits has no index (pb::Outline), and is verified in full before a
// replay starts.
inline constexpr uint64_t kShortTraceEvents = 1024;
inline constexpr uint64_t kShortTraceSize = 4 << 20;

inline uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

// The value of Frame.digest.
inline std::string DigestOf(std::string_view bytes) {
  const XXH128_hash_t hash = XXH3_128bits(bytes.data(), bytes.size());
  return absl::StrCat(absl::Hex(hash.high64, absl::kZeroPad16),
                      absl::Hex(hash.low64, absl::kZeroPad16));
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TRACE_FORMAT_H_
