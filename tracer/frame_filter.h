// Applies `record --frames`: which frames keep their bytes, and which only a digest.

#ifndef V4L2_TAPE_TRACER_FRAME_FILTER_H_
#define V4L2_TAPE_TRACER_FRAME_FILTER_H_

#include <map>
#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

struct FrameChoice {
  bool wants_pixels() const { return first != 0 || digests; }

  uint64_t first = UINT64_MAX;  // How many frames at the start of each queue keep their bytes.
  bool digests = true;          // Whether the later frames get a digest.
};

class FrameFilter {
 public:
  explicit FrameFilter(FrameChoice choice) : choice_(choice) {}

  void Apply(pb::Event* event, std::vector<std::string>* frames);

 private:
  FrameChoice choice_;
  std::map<std::tuple<std::string, int, int>, uint64_t> counts_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_FRAME_FILTER_H_
