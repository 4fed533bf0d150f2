// The pictures that the user has chosen for a mock camera to show.

#ifndef V4L2_TAPE_REPLAY_MOCK_SOURCE_H_
#define V4L2_TAPE_REPLAY_MOCK_SOURCE_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace v4l2tape::mock {

class Source;

inline absl::StatusOr<std::shared_ptr<const Source>> OpenSource(const std::string& /*path*/) {
  return absl::UnimplementedError("this build cannot show pictures");
}

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SOURCE_H_
