// What the records of a trace must satisfy beyond parsing. A wrong answer from a driver is valid;
// a record that no recording could hold is not.

#ifndef V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_
#define V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_

#include <functional>
#include <optional>

#include "base/status.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// The size of a blob, or nothing if there is none with that id.
using BlobSizes = std::function<std::optional<uint64_t>(uint64_t id)>;

absl::Status ValidateEvent(const pb::Event& event);
absl::Status ValidateFrames(const pb::Event& event, const BlobSizes& blob_sizes);

// Finds a value that the C struct has no place for. Replay would drop it in silence, so text is
// checked for this on import. It is too slow for every reading of a trace.
absl::Status ValidateArguments(const pb::Event& event);

// A trace may describe nodes, /sys and udev's database. It may not stand in for any other file
// that a program reads.
absl::Status ValidateFile(const pb::File& file);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_
