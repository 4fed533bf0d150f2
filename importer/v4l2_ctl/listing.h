// Makes a trace from pasted output of `v4l2-ctl --list-formats-ext`, `--all` or `-L`.
//
// The trace has one ioctl for each fact in the text, and none for what the text does not show.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

inline constexpr size_t kLargestListing = 16 << 20;

// Whether the text should be parsed as a textproto trace rather than as v4l2-ctl output.
bool LooksLikeTextproto(const std::string& text);

// Converts v4l2-ctl output to a trace. `name` is the file name to use in messages. Adds a line to
// `warnings` for each control that is left out.
absl::StatusOr<pb::Trace> FromListing(const std::string& text, const std::string& name,
                                      std::vector<std::string>& warnings);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_LISTING_H_
