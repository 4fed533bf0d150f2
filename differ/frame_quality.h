// Counts the faulty frames of each stream, and compares the counts of two captures.

#ifndef V4L2_TAPE_DIFFER_FRAME_QUALITY_H_
#define V4L2_TAPE_DIFFER_FRAME_QUALITY_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "differ/changes.h"

namespace v4l2tape {

struct FrameShare {
  void Count(bool is_faulty) {
    ++judged;
    faulty += is_faulty ? 1 : 0;
  }

  uint64_t faulty = 0;
  uint64_t judged = 0;  // The frames of which the trace shows whether they have the fault.
};

struct FrameQuality {
  FrameShare marked_bad;
  FrameShare short_frames;
  FrameShare cut_jpeg;
  FrameShare invalid_jpeg;
  FrameShare frozen;
};

// The streams of one node, by format, such as "YUYV 640x480".
using FrameQualities = std::map<std::string, FrameQuality>;

// Returns a change of kind "frames" for each fault whose share differs. `device` is left empty.
std::vector<Change> CompareFrames(const FrameQualities& before, const FrameQualities& after);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_FRAME_QUALITY_H_
