// Makes a trace from pasted output of `v4l2-ctl --list-formats-ext`, `--all` or `-L`.
//
// The trace has one ioctl for each fact in the text, and none for what the text does not show.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_

#include <string>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Whether the text should be parsed as a textproto trace rather than as v4l2-ctl output.
bool LooksLikeTextproto(const std::string& text);

// Converts v4l2-ctl output to a trace. `name` is the file name to use in error messages.
absl::StatusOr<pb::Trace> FromListing(const std::string& text, const std::string& name);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
