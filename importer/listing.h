// Makes a trace from the pasted output of v4l2-ctl, `media-ctl -p` and `ffmpeg -list_formats`.
//
// The trace has one ioctl for each fact in the text, and none for what the text does not show.

#ifndef V4L2_TAPE_IMPORTER_LISTING_H_
#define V4L2_TAPE_IMPORTER_LISTING_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// The output of v4l2-ctl for a node of vivid, the longest known, has 0.3 MiB.
inline constexpr size_t kLargestListing = 16 << 20;

// Whether a text that starts so is a trace or its textproto, rather than a listing.
bool LooksLikeTextproto(std::string_view start);

// Fails if a text that starts so cannot be a listing, so that the rest need not be read.
absl::Status CheckStartOfListing(std::string_view start, const std::string& name);

struct NamedText {
  std::string name;  // For messages.
  std::string text;
};

// The texts add to each other. `warnings` gets a line for all that is left out or assumed. It fails
// if a text has nothing to import.
absl::StatusOr<pb::Trace> FromListings(const std::vector<NamedText>& texts,
                                       std::vector<std::string>& warnings);

inline absl::StatusOr<pb::Trace> FromListing(const std::string& text, const std::string& name,
                                             std::vector<std::string>& warnings) {
  return FromListings({{name, text}}, warnings);
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_IMPORTER_LISTING_H_
