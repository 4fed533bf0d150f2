// A whole trace as protobuf text, and back. The text loses nothing, frames included.

#ifndef V4L2_TAPE_SCHEMA_FILE_TEXTPROTO_H_
#define V4L2_TAPE_SCHEMA_FILE_TEXTPROTO_H_

#include <string>

#include "base/status.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// The comment that opens the text.
inline constexpr char kTextprotoPreamble[] =
    "# proto-file: schema/trace.proto\n# proto-message: v4l2tape.pb.Trace\n";

// The texts of several parts, joined, are the text of the whole. Comments name flags and errnos.
std::string ToTextproto(const pb::Trace& part);

// Parses, validates, and upgrades as the reader of a trace file does. `name` is the file's name,
// for errors.
absl::StatusOr<pb::Trace> FromTextproto(const std::string& text, const std::string& name);

// Writes a trace file. A failure leaves an existing regular file at `path` as it was.
absl::Status WriteTrace(const pb::Trace& trace, const std::string& path);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TEXTPROTO_H_
