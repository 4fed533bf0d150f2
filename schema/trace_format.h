// The constants that the trace reader and writer share.

#ifndef V4L2_TAPE_SCHEMA_TRACE_FORMAT_H_
#define V4L2_TAPE_SCHEMA_TRACE_FORMAT_H_

#include <xxhash.h>

#include <cstdint>
#include <string_view>

namespace v4l2tape {

inline constexpr uint32_t kFormatVersion = 1;

// The first bytes of every trace: field 1 of TraceFile.
inline constexpr std::string_view kMagic = "\x0a\x09v4l2-tape";

// Bounds on what a trace can make a reader allocate.
inline constexpr uint32_t kMaxHeaderSize = 8U << 20;
inline constexpr uint32_t kMaxEventsSize = 64U << 20;
inline constexpr uint32_t kMaxFrameSize = 1U << 30;

inline uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRACE_FORMAT_H_
