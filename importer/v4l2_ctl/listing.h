// Makes a trace from pasted output of `v4l2-ctl --list-formats-ext`, `--all` or `-L`.
//
// The trace has a call for each thing that the text says, and for nothing else.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_

#include <string>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Whether the text is meant as textproto rather than as a listing.
bool LooksLikeTextproto(const std::string& text);

// `name` is the file's name, for errors.
absl::StatusOr<pb::Trace> FromListing(const std::string& text, const std::string& name);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
