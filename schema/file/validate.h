// Checks on the records of a trace, beyond parsing. A wrong answer from a driver is valid. A record
// that no recording could have produced is not.

#ifndef V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_
#define V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_

#include <functional>
#include <optional>
#include <set>
#include <string_view>

#include "base/status.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Returns the size of a blob, or nullopt if there is none with that id.
using BlobSizes = std::function<std::optional<uint64_t>(uint64_t id)>;

absl::Status ValidateEvent(const pb::Event& event);
absl::Status ValidateTimes(int64_t time_ns, int64_t duration_ns);
absl::Status ValidateFrames(const pb::Event& event, const BlobSizes& blob_sizes);

// Rejects values that do not fit the C struct: too wide, too many, or in an inactive union member.
// Replay would drop them silently, so `import` checks for them. It is too slow to run whenever a
// trace is read.
absl::Status ValidateArguments(const pb::Event& event);

// A trace may describe device nodes, /sys and udev's database. This rejects other paths, so that a
// trace cannot replace any other file that a program reads.
absl::Status ValidateFile(const pb::File& file);

// The limits on a trace as a whole. The reader and the writer both count with this class, so the
// writer cannot accept what the reader would refuse. What is refused is not counted.
class TraceTotals {
 public:
  // Counts the node that an event uses.
  absl::Status AddNode(const std::string& device);

  // Counts the memory that parsed files will take. See footprint.h.
  absl::Status AddFiles(uint64_t footprint);

 private:
  std::set<std::string> nodes_;
  uint64_t files_footprint_ = 0;
};

// Refuses an encoded event that would take too much memory once parsed.
absl::Status ValidateEncodedEvent(std::string_view encoded);

// The end of an error message: "would need more memory than the format's limit of 48 MiB".
std::string NeedsTooMuchMemory();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_VALIDATE_H_
